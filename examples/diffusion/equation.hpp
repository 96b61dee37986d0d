// -div(exp(x) grad u) = f on the unit square or cube, with u = 0 on the boundary, by finite differences.
//
// Times h^2, the equation at an inner node i is  sum_j (k_i + k_j) / 2 (u_i - u_j) = h^2 f_i  over its
// neighbours j, with k = exp(x). The left side is linear in k and in u, so every derivative is made of
// it, `flux`, and of its transpose in k, `energy`.
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <ivanov/ivanov.hpp>
#include <memory>
#include <vector>

namespace diffusion {

using ivanov::check;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;
using Point = std::array<double, 3>;
using Field = std::function<double(const Point&)>;

class Stencil {
 public:
  explicit Stencil(DM grid) : grid_(grid) {
    check(DMDAGetLocalInfo(grid, &info_));
    strides_ = {1, info_.gxm, info_.gxm * info_.gym};
    check(DMCreateGlobalVector(grid, inner_.out()));
    check(DMCreateLocalVector(grid, first_.out()));
    check(DMCreateLocalVector(grid, second_.out()));
    work_ = ivanov::duplicate(inner_);
    const WriteView inner(inner_);
    for_each_node([&](PetscInt i, PetscInt, const Node& node) { inner[i] = is_inner(node); });
  }

  int dimensions() const { return static_cast<int>(info_.dim); }
  double spacing() const { return 1.0 / static_cast<double>(info_.mx - 1); }
  /// One at inner nodes, and zero on the boundary.
  Vec inner() const { return inner_; }

  Ref<Vec> sample(const Field& field) const {
    Ref<Vec> values = ivanov::duplicate(inner_);
    const WriteView out(values);
    const auto place = [h = spacing()](PetscInt index) { return h * static_cast<double>(index); };
    for_each_node([&](PetscInt i, PetscInt, const Node& node) {
      out[i] = field({place(node[0]), place(node[1]), place(node[2])});
    });
    return values;
  }

  /// out_i = sum_j (k_i + k_j) / 2 (u_i - u_j), and zero on the boundary.
  void flux(Vec conductivity, Vec state, Vec out) const {
    const ReadView k(with_ghosts(conductivity, first_));
    const ReadView u(with_ghosts(zero_on_boundary(state), second_));
    const WriteView result(out);
    for_each_node([&](PetscInt i, PetscInt g, const Node& node) {
      double sum = 0;
      if (is_inner(node))
        for_each_neighbour(g, node, [&](PetscInt j, bool) { sum += (k[g] + k[j]) * (u[g] - u[j]); });
      result[i] = sum / 2;
    });
  }

  /// out_i = sum_j (u_i - u_j) (p_i - p_j) / 2, so that k . energy(u, p) = p . flux(k, u).
  void energy(Vec state, Vec adjoint, Vec out) const {
    const ReadView u(with_ghosts(zero_on_boundary(state), first_));
    const ReadView p(with_ghosts(zero_on_boundary(adjoint), second_));
    const WriteView result(out);
    for_each_node([&](PetscInt i, PetscInt g, const Node& node) {
      double sum = 0;
      for_each_neighbour(g, node, [&](PetscInt j, bool) { sum += (u[g] - u[j]) * (p[g] - p[j]); });
      result[i] = sum / 2;
    });
  }

  /// The matrix of flux(k, .), with `boundary_diagonal` in the rows of the boundary.
  void assemble(Vec conductivity, double boundary_diagonal, Mat matrix) const {
    const ReadView k(with_ghosts(conductivity, first_));
    for_each_node([&](PetscInt, PetscInt g, const Node& node) {
      std::array<PetscInt, 7> columns = {g};
      std::array<PetscScalar, 7> values = {is_inner(node) ? 0 : boundary_diagonal};
      int count = 1;
      if (is_inner(node)) {
        for_each_neighbour(g, node, [&](PetscInt j, bool inner) {
          values[0] += (k[g] + k[j]) / 2;
          values[count] = inner ? -(k[g] + k[j]) / 2 : 0;
          columns[count++] = j;
        });
      }
      check(MatSetValuesLocal(matrix, 1, &g, count, columns.data(), values.data(), INSERT_VALUES));
    });
    ivanov::assemble(matrix);
  }

 private:
  using Node = std::array<PetscInt, 3>;

  bool is_inner(const Node& node) const {
    for (int axis = 0; axis < info_.dim; ++axis) {
      if (node[axis] == 0 || node[axis] == info_.mx - 1) return false;
    }
    return true;
  }

  /// Calls visit(index in a global vector, index in a ghosted one, node).
  template <class Visit>
  void for_each_node(Visit visit) const {
    PetscInt owned = 0;
    for (PetscInt z = info_.zs; z < info_.zs + info_.zm; ++z) {
      for (PetscInt y = info_.ys; y < info_.ys + info_.ym; ++y) {
        const PetscInt row = (z - info_.gzs) * strides_[2] + (y - info_.gys) * strides_[1] - info_.gxs;
        for (PetscInt x = info_.xs; x < info_.xs + info_.xm; ++x) visit(owned++, row + x, Node{x, y, z});
      }
    }
  }

  /// Calls visit(ghosted index, whether that step stays off the boundary).
  template <class Visit>
  void for_each_neighbour(PetscInt ghosted, const Node& node, Visit visit) const {
    for (int axis = 0; axis < info_.dim; ++axis) {
      if (node[axis] > 0) visit(ghosted - strides_[axis], node[axis] > 1);
      if (node[axis] < info_.mx - 1) visit(ghosted + strides_[axis], node[axis] < info_.mx - 2);
    }
  }

  Vec zero_on_boundary(Vec vector) const {
    check(VecPointwiseMult(work_, inner_, vector));
    return work_;
  }

  Vec with_ghosts(Vec global, Vec ghosted) const {
    check(DMGlobalToLocal(grid_, global, INSERT_VALUES, ghosted));
    return ghosted;
  }

  Ref<DM> grid_;
  DMDALocalInfo info_{};
  Node strides_{};
  Ref<Vec> inner_, work_, first_, second_;
};

/// The PDE with one right-hand side for each of `sources`, read at `sensors`.
inline ivanov::Pde equation(DM grid, const std::vector<Field>& sources, const std::vector<Point>& sensors) {
  const auto stencil = std::make_shared<Stencil>(grid);
  const double diagonal = 2.0 * stencil->dimensions();
  std::vector<Ref<Vec>> loads;
  for (const Field& source : sources) {
    const Ref<Vec>& load = loads.emplace_back(stencil->sample(source));
    check(VecPointwiseMult(load, load, stencil->inner()));
    check(VecScale(load, std::pow(stencil->spacing(), 2)));
  }
  // exp(x), kept while x stays the same, and exp(x) v.
  const Ref<Vec> seen = ivanov::duplicate(stencil->inner());
  const Ref<Vec> kept = ivanov::duplicate(seen);
  const Ref<Vec> work = ivanov::duplicate(seen);
  check(VecSet(kept, 1));
  const auto k = [=](Vec x) {
    const ReadView now(x);
    const WriteView before(seen), value(kept);
    for (PetscInt i = 0; i < now.size(); ++i) {
      if (now[i] != before[i]) value[i] = std::exp(before[i] = now[i]);
    }
    return kept.get();
  };
  const auto k_times = [=](Vec x, Vec v, Vec out) {
    check(VecPointwiseMult(out, k(x), v));
    return out;
  };

  ivanov::Pde pde;
  pde.sources = static_cast<int>(sources.size());
  pde.symmetric = true;
  pde.observation = ivanov::point_observations(grid, sensors);
  check(DMCreateMatrix(grid, pde.matrix.out()));
  pde.configure = [shared = Ref<DM>(grid)](KSP solver) { ivanov::use_multigrid(solver, shared); };
  pde.residual = [=](const ivanov::PdePoint& at, Vec c) {
    stencil->flux(k(at.x), at.u, c);
    check(VecPointwiseMult(work, stencil->inner(), at.u));
    check(VecAXPBYPCZ(c, diagonal, -diagonal, 1, at.u, work));  // The boundary's rows.
    check(VecAXPY(c, -1, loads[at.source]));
  };
  pde.state_jacobian = [=](const ivanov::PdePoint& at, Mat matrix) {
    stencil->assemble(k(at.x), diagonal, matrix);
  };
  pde.parameter_product = [=](const ivanov::PdePoint& at, Vec v, Vec out) {
    stencil->flux(k_times(at.x, v, work), at.u, out);
  };
  pde.parameter_transpose = [=](const ivanov::PdePoint& at, Vec p, Vec out) {
    stencil->energy(at.u, p, out);
    k_times(at.x, out, out);
  };
  pde.second_order = [=](const ivanov::PdePoint& at, Vec p, Vec du, Vec dx, Vec out_u, Vec out_x) {
    stencil->flux(k_times(at.x, dx, work), p, out_u);
    stencil->energy(at.u, p, work);
    check(VecPointwiseMult(work, dx, work));
    stencil->energy(du, p, out_x);
    check(VecAXPY(out_x, 1, work));
    k_times(at.x, out_x, out_x);
  };
  return pde;
}

}  // namespace diffusion
