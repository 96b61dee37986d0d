// The benchmark of Aristoff and Bangerth (arXiv:2102.07263): -div(theta grad u) = 10 on the unit square,
// u = 0 on the boundary, with bilinear elements. theta = exp(x) is constant on each of 8 x 8 squares.
#pragma once

#include <array>
#include <cmath>
#include <ivanov/ivanov.hpp>
#include <memory>
#include <vector>

namespace poisson_benchmark {

using ivanov::check;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;

constexpr PetscInt squares = 8;

/// The stiffness matrix is the sum of theta_s K_s over the squares s.
class Elements {
 public:
  Elements(MPI_Comm comm, PetscInt cells) : cells_(cells) {
    check(DMDACreate2d(comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, cells + 1, cells + 1,
                       PETSC_DECIDE, PETSC_DECIDE, 1, 1, nullptr, nullptr, grid.out()));
    check(DMSetUp(grid));
    check(DMDAGetLocalInfo(grid, &info_));
    check(DMCreateLocalVector(grid, ghosted_.out()));
    check(VecScatterCreateToAll(ivanov::make_vector(comm, squares * squares), to_all_.out(), all_.out()));
  }

  /// exp(x), times v if there is one. The 64 numbers are few enough for every rank to hold.
  std::vector<double> theta(Vec x, Vec v = nullptr) const {
    std::vector<double> values = everywhere(x);
    const std::vector<double> factors = v ? everywhere(v) : std::vector<double>(values.size(), 1);
    for (std::size_t s = 0; s < values.size(); ++s) values[s] = std::exp(values[s]) * factors[s];
    return values;
  }

  /// out = sum_s theta_s K_s u
  void apply(const std::vector<double>& theta, Vec state, Vec out) const {
    check(DMGlobalToLocal(grid, state, INSERT_VALUES, ghosted_));
    check(VecZeroEntries(out));
    const ReadView u(ghosted_);
    const WriteView result(out);
    for_each_entry([&](PetscInt row, PetscInt, PetscInt column, PetscInt s, double entry) {
      result[row] += theta[s] * entry * u[column];
    });
  }

  /// out_s += theta_s p^T K_s u
  void add_transpose(const std::vector<double>& theta, Vec state, Vec adjoint, Vec out) const {
    check(DMGlobalToLocal(grid, state, INSERT_VALUES, ghosted_));
    const ReadView u(ghosted_);
    const ReadView p(adjoint);
    std::vector<double> sums(theta.size());
    for_each_entry([&](PetscInt row, PetscInt, PetscInt column, PetscInt s, double entry) {
      sums[s] += theta[s] * p[row] * entry * u[column];
    });
    for (PetscInt s = 0; s < squares * squares; ++s) check(VecSetValue(out, s, sums[s], ADD_VALUES));
    check(VecAssemblyBegin(out));
    check(VecAssemblyEnd(out));
  }

  void assemble(const std::vector<double>& theta, Mat matrix) const {
    check(MatZeroEntries(matrix));
    for_each_entry([&](PetscInt, PetscInt row, PetscInt column, PetscInt s, double entry) {
      check(MatSetValueLocal(matrix, row, column, theta[s] * entry, ADD_VALUES));
    });
    for_each_node([&](PetscInt i, PetscInt j) {
      if (!inner(i, j)) check(MatSetValueLocal(matrix, ghosted(i, j), ghosted(i, j), 1, ADD_VALUES));
    });
    ivanov::assemble(matrix);
  }

  /// Subtracts the load, and sets the boundary's rows to u.
  void finish_residual(Vec state, Vec residual) const {
    const ReadView u(state);
    const WriteView c(residual);
    for_each_node([&](PetscInt i, PetscInt j) {
      c[owned(i, j)] += inner(i, j) ? -10 / std::pow(cells_, 2) : u[owned(i, j)];
    });
  }

  Ref<DM> grid;

 private:
  bool inner(PetscInt i, PetscInt j) const { return i > 0 && j > 0 && i < cells_ && j < cells_; }
  PetscInt owned(PetscInt i, PetscInt j) const { return (j - info_.ys) * info_.xm + i - info_.xs; }
  PetscInt ghosted(PetscInt i, PetscInt j) const { return (j - info_.gys) * info_.gxm + i - info_.gxs; }

  template <class Visit>
  void for_each_node(Visit visit) const {
    for (PetscInt j = info_.ys; j < info_.ys + info_.ym; ++j) {
      for (PetscInt i = info_.xs; i < info_.xs + info_.xm; ++i) visit(i, j);
    }
  }

  /// Calls visit(owned row, ghosted row, ghosted column, square, entry) for each element's part in this
  /// rank's rows.
  template <class Visit>
  void for_each_entry(Visit visit) const {
    constexpr double by_distance[] = {2.0 / 3, -1.0 / 6,
                                      -1.0 / 3};  // The node itself, along an edge, across.
    for_each_node([&](PetscInt i, PetscInt j) {
      for (int cell = 0; cell < 4 && inner(i, j); ++cell) {
        const PetscInt left = i - cell % 2;
        const PetscInt bottom = j - cell / 2;
        const PetscInt square = left * squares / cells_ + squares * (bottom * squares / cells_);
        for (int corner = 0; corner < 4; ++corner) {
          const PetscInt k = left + corner % 2;
          const PetscInt l = bottom + corner / 2;
          if (inner(k, l))
            visit(owned(i, j), ghosted(i, j), ghosted(k, l), square, by_distance[(k != i) + (l != j)]);
        }
      }
    });
  }

  std::vector<double> everywhere(Vec x) const {
    check(VecScatterBegin(to_all_, x, all_, INSERT_VALUES, SCATTER_FORWARD));
    check(VecScatterEnd(to_all_, x, all_, INSERT_VALUES, SCATTER_FORWARD));
    const ReadView values(all_);
    return {values.begin(), values.end()};
  }

  PetscInt cells_;
  DMDALocalInfo info_{};
  Ref<Vec> ghosted_, all_;
  Ref<VecScatter> to_all_;
};

/// x[i + 8 j] belongs to square (i, j). Reading 13 p + q is u((p + 1) / 14, (q + 1) / 14).
inline ivanov::Pde equation(MPI_Comm comm, PetscInt cells = 32) {
  const auto elements = std::make_shared<Elements>(comm, cells);
  std::vector<std::array<double, 3>> sensors;
  for (int p = 1; p < 14; ++p) {
    for (int q = 1; q < 14; ++q) sensors.push_back({p / 14.0, q / 14.0, 0});
  }
  ivanov::Pde pde;
  pde.symmetric = true;
  pde.observation = ivanov::point_observations(elements->grid, sensors);
  check(DMCreateMatrix(elements->grid, pde.matrix.out()));
  pde.configure = [=](KSP solver) { ivanov::use_multigrid(solver, elements->grid); };
  pde.residual = [=](const ivanov::PdePoint& at, Vec c) {
    elements->apply(elements->theta(at.x), at.u, c);
    elements->finish_residual(at.u, c);
  };
  pde.state_jacobian = [=](const ivanov::PdePoint& at, Mat matrix) {
    elements->assemble(elements->theta(at.x), matrix);
  };
  pde.parameter_product = [=](const ivanov::PdePoint& at, Vec v, Vec out) {
    elements->apply(elements->theta(at.x, v), at.u, out);
  };
  pde.parameter_transpose = [=](const ivanov::PdePoint& at, Vec p, Vec out) {
    check(VecZeroEntries(out));
    elements->add_transpose(elements->theta(at.x), at.u, p, out);
  };
  pde.second_order = [=](const ivanov::PdePoint& at, Vec p, Vec du, Vec dx, Vec out_u, Vec out_x) {
    const std::vector<double> change = elements->theta(at.x, dx);
    elements->apply(change, p, out_u);
    check(VecZeroEntries(out_x));
    elements->add_transpose(elements->theta(at.x), du, p, out_x);
    elements->add_transpose(change, at.u, p, out_x);
  };
  return pde;
}

/// The benchmark's log theta: 0.1 on one block of four squares, 10 on another, and 1 elsewhere.
inline Ref<Vec> truth(MPI_Comm comm) {
  Ref<Vec> x = ivanov::make_vector(comm, squares * squares);
  const WriteView values(x);
  for (PetscInt s = 0; s < values.size(); ++s) {
    const auto in_block = [square = values.first() + s](PetscInt first) {
      return (square % squares + 1) / 2 == first && (square / squares + 1) / 2 == first;
    };
    values[s] = in_block(1) ? std::log(0.1) : in_block(3) ? std::log(10.0) : 0;
  }
  return x;
}

}  // namespace poisson_benchmark
