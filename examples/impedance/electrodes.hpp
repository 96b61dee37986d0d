// The complete electrode model: div(sigma grad u) = 0 in a disc, and a current of (U - u) / z under an
// electrode at the potential U. The state is u at the nodes, and then each U. sigma = background exp(x).
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "disc.hpp"

namespace impedance {

// The tank of the Kuopio Tomography Challenge 2023. Electrodes and gaps are equally wide, and the first
// electrode is centred at the top.
constexpr PetscInt electrodes = 32;
constexpr double tank_radius = 0.115;
constexpr double contact_impedance = 1e-6;
constexpr double background = 0.75;

/// Columns with an entry for each electrode: the currents of the sources, or the weights of the readings.
using Patterns = std::vector<std::array<double, electrodes>>;

/// `edges` lie under each electrode.
inline std::shared_ptr<const Disc> tank_mesh(MPI_Comm comm, PetscInt edges) {
  return std::make_shared<Disc>(comm, tank_radius, 2 * electrodes * edges,
                                M_PI / 2 - M_PI / (2 * electrodes));
}

/// A vector's entries at the nodes of this rank's triangles.
class Gathered {
 public:
  Gathered(const Disc& disc, Vec layout) {
    const auto count = static_cast<PetscInt>(disc.touched().size());
    Ref<IS> nodes;
    check(VecCreateSeq(PETSC_COMM_SELF, count, values_.out()));
    check(ISCreateGeneral(PETSC_COMM_SELF, count, disc.touched().data(), PETSC_COPY_VALUES, nodes.out()));
    check(VecScatterCreate(layout, nodes, values_, nullptr, scatter_.out()));
  }

  Vec from(Vec global) const {
    check(VecScatterBegin(scatter_, global, values_, INSERT_VALUES, SCATTER_FORWARD));
    check(VecScatterEnd(scatter_, global, values_, INSERT_VALUES, SCATTER_FORWARD));
    return values_;
  }

  /// Sets `global` to the sum over the ranks of what `add` adds.
  void sum_into(Vec global, const std::function<void(const WriteView&)>& add) const {
    check(VecZeroEntries(values_));
    check(VecZeroEntries(global));
    add(WriteView(values_));
    check(VecScatterBegin(scatter_, values_, global, ADD_VALUES, SCATTER_REVERSE));
    check(VecScatterEnd(scatter_, values_, global, ADD_VALUES, SCATTER_REVERSE));
  }

 private:
  Ref<Vec> values_;
  Ref<VecScatter> scatter_;
};

/// The part of the equation in the water. It is linear in sigma, which a triangle takes as its corners' mean.
class Water {
 public:
  Water(std::shared_ptr<const Disc> disc, Vec state)
      : disc_(std::move(disc)),
        nodal_(*disc_, disc_->layout()),
        first_(*disc_, state),
        second_(*disc_, state) {}

  /// out = K(sigma) u
  void flux(Vec conductivity, Vec state, Vec out) const {
    const ReadView sigma(nodal_.from(conductivity)), u(first_.from(state));
    second_.sum_into(out, [&](const WriteView& sum) {
      for (const Triangle& triangle : disc_->triangles()) {
        const Point field = gradient(triangle, u);
        const double weight = triangle.area * mean(triangle, sigma);
        for (int i = 0; i < 3; ++i) sum[triangle.local[i]] += weight * dot(field, triangle.gradients[i]);
      }
    });
  }

  /// The transpose of `flux` in sigma: sigma . out = p^T K(sigma) u.
  void energy(Vec state, Vec adjoint, Vec out) const {
    const ReadView u(first_.from(state)), p(second_.from(adjoint));
    nodal_.sum_into(out, [&](const WriteView& sum) {
      for (const Triangle& triangle : disc_->triangles()) {
        const double share = triangle.area * dot(gradient(triangle, u), gradient(triangle, p)) / 3;
        for (const PetscInt node : triangle.local) sum[node] += share;
      }
    });
  }

  void add_matrix(Vec conductivity, Mat matrix) const {
    const ReadView sigma(nodal_.from(conductivity));
    add_elements(*disc_, matrix, [&](const Triangle& triangle, int i, int j) {
      return mean(triangle, sigma) * triangle.stiffness(i, j);
    });
  }

 private:
  static double dot(const Point& first, const Point& second) {
    return first[0] * second[0] + first[1] * second[1];
  }
  static double mean(const Triangle& triangle, const ReadView& values) {
    return (values[triangle.local[0]] + values[triangle.local[1]] + values[triangle.local[2]]) / 3;
  }
  static Point gradient(const Triangle& triangle, const ReadView& values) {
    Point sum{};
    for (int i = 0; i < 3; ++i) {
      for (int axis = 0; axis < 2; ++axis)
        sum[axis] += values[triangle.local[i]] * triangle.gradients[i][axis];
    }
    return sum;
  }

  std::shared_ptr<const Disc> disc_;
  Gathered nodal_, first_, second_;
};

/// The integral of (u - U) (v - V) / z under each electrode, and a ground wire.
inline void add_contacts(const Disc& disc, Mat matrix) {
  const PetscInt first = disc.first_boundary_node();
  const PetscInt edges = (disc.nodes() - first) / (2 * electrodes);
  for (PetscInt node = first; node < disc.nodes(); ++node) {
    const PetscInt sector = (node - first) / edges;
    if (sector % 2 == 1 || !disc.owns(node)) continue;
    const Point from = disc.place(node), to = disc.place(node + 1);
    const double c = std::hypot(to[0] - from[0], to[1] - from[1]) / contact_impedance;
    const PetscInt unknowns[] = {node, node + 1, disc.nodes() + sector / 2};
    const PetscScalar block[] = {c / 3, c / 6, -c / 2, c / 6, c / 3, -c / 2, -c / 2, -c / 2, c};
    check(MatSetValues(matrix, 3, unknowns, 3, unknowns, block, ADD_VALUES));
  }
  // The currents add up to zero, so none flows through it, and it only fixes the potential's constant.
  if (disc.owns(0)) check(MatSetValue(matrix, 0, 0, background, ADD_VALUES));
}

/// The last rank holds the electrodes.
inline Ref<Vec> state_layout(const Disc& disc) {
  const PetscInt own = ReadView(disc.layout()).size() + (disc.owns(disc.nodes() - 1) ? electrodes : 0);
  Ref<Vec> state;
  check(VecCreateMPI(PetscObjectComm(reinterpret_cast<PetscObject>(disc.layout())), own, PETSC_DETERMINE,
                     state.out()));
  return state;
}

inline Ref<Mat> voltmeters(const Disc& disc, Vec state, const Patterns& readings) {
  Ref<Mat> matrix;
  const auto count = static_cast<PetscInt>(readings.size());
  check(MatCreateAIJ(PetscObjectComm(reinterpret_cast<PetscObject>(state)), PETSC_DECIDE,
                     ReadView(state).size(), count, PETSC_DETERMINE, electrodes, nullptr, electrodes, nullptr,
                     matrix.out()));
  for (PetscInt row = 0; row < count && disc.owns(0); ++row) {
    for (PetscInt l = 0; l < electrodes; ++l)
      check(MatSetValue(matrix, row, disc.nodes() + l, readings[row][l], INSERT_VALUES));
  }
  ivanov::assemble(matrix);
  return matrix;
}

/// A source's readings are consecutive in the data.
inline ivanov::Pde equation(const std::shared_ptr<const Disc>& disc, const Patterns& currents,
                            const Patterns& readings) {
  const Ref<Vec> state = state_layout(*disc);
  const auto water = std::make_shared<Water>(disc, state);
  const Ref<Mat> contacts = assembled(state, [&](Mat matrix) { add_contacts(*disc, matrix); });
  // sigma(x), or sigma(x) v, in a vector that serves until the next call.
  const auto sigma = [out = ivanov::duplicate(disc->layout())](Vec x, Vec v = nullptr) {
    check(VecCopy(x, out));
    check(VecExp(out));
    check(VecScale(out, background));
    if (v) check(VecPointwiseMult(out, out, v));
    return out.get();
  };
  const auto fill = [=](Vec x, Mat matrix) {
    water->add_matrix(sigma(x), matrix);
    add_contacts(*disc, matrix);
  };

  ivanov::Pde pde;
  pde.sources = static_cast<int>(currents.size());
  pde.symmetric = true;
  pde.matrix = assembled(state, [&](Mat matrix) { fill(ivanov::duplicate(disc->layout()), matrix); });
  pde.observations.assign(pde.sources, voltmeters(*disc, state, readings));
  pde.configure = use_direct_solver;
  pde.residual = [=](const ivanov::PdePoint& at, Vec c) {
    water->flux(sigma(at.x), at.u, c);
    check(MatMultAdd(contacts, at.u, c, c));
    const WriteView entries(c);
    for (PetscInt i = std::max<PetscInt>(disc->nodes() - entries.first(), 0); i < entries.size(); ++i)
      entries[i] -= currents[at.source][entries.first() + i - disc->nodes()];
  };
  pde.state_jacobian = [=](const ivanov::PdePoint& at, Mat matrix) {
    check(MatZeroEntries(matrix));
    fill(at.x, matrix);
    ivanov::assemble(matrix);
  };
  pde.parameter_product = [=](const ivanov::PdePoint& at, Vec v, Vec out) {
    water->flux(sigma(at.x, v), at.u, out);
  };
  pde.parameter_transpose = [=](const ivanov::PdePoint& at, Vec p, Vec out) {
    water->energy(at.u, p, out);
    check(VecCopy(sigma(at.x, out), out));
  };
  pde.second_order = [=, work = ivanov::duplicate(disc->layout())](const ivanov::PdePoint& at, Vec p, Vec du,
                                                                   Vec dx, Vec out_u, Vec out_x) {
    water->flux(sigma(at.x, dx), p, out_u);
    water->energy(at.u, p, work);
    check(VecPointwiseMult(work, work, dx));
    water->energy(du, p, out_x);
    check(VecAXPY(work, 1, out_x));
    check(VecCopy(sigma(at.x, work), out_x));
  };
  return pde;
}

}  // namespace impedance
