// The metrics of a DMDA.
#include <algorithm>
#include <array>
#include <optional>

#include "ball/metric_family.hpp"
#include "ball/sparse_solver.hpp"
#include "pde/smoothness.hpp"
#include "pde/uniform_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// Halving all axes at once suits lengths within this ratio. Beyond it, coarsening must follow the strong
/// coupling.
constexpr double most_anisotropy = 3;

MatStencil stencil(const Node& node) { return {node[2], node[1], node[0], 0}; }

Ref<Vec> trapezoidal_weights(DM grid, const UniformGrid& geometry) {
  Ref<Vec> weights;
  check(DMCreateGlobalVector(grid, weights.out()));
  const WriteView entries(weights);
  double* entry = entries.begin();
  geometry.for_each_node([&](const Node& node) { *entry++ = geometry.weight(node); });
  return weights;
}

/// mass + the sum over the axes of length^2 stiffness
Ref<Mat> helmholtz_matrix(DM grid, const UniformGrid& geometry, const std::array<double, 3>& lengths) {
  require(geometry.stencil_width >= 1, "the H1 metric needs a grid of stencil width 1 or more");
  Ref<Mat> matrix;
  check(DMCreateMatrix(grid, matrix.out()));
  geometry.for_each_node([&](const Node& node) {
    std::array<MatStencil, 7> columns = {stencil(node)};
    std::array<PetscScalar, 7> values = {geometry.weight(node)};
    int count = 1;
    for (int axis = 0; axis < geometry.dimensions; ++axis) {
      const double coupling = lengths[axis] * lengths[axis] * geometry.weight(node) /
                              (geometry.weight(node, axis) * geometry.spacing[axis]);
      for (const PetscInt side : {-1, 1}) {
        Node neighbour = node;
        neighbour[axis] += side;
        if (neighbour[axis] < 0 || neighbour[axis] == geometry.nodes[axis]) continue;
        values[0] += coupling;
        values[count] = -coupling;
        columns[count++] = stencil(neighbour);
      }
    }
    check(
        MatSetValuesStencil(matrix, 1, columns.data(), count, columns.data(), values.data(), INSERT_VALUES));
  });
  assemble(matrix);
  return matrix;
}

}  // namespace

Metric l2_metric(DM grid) { return h1_metric(grid, 0); }

Metric h1_metric(DM grid, double length) { return grid_metric(grid, {length, length, length}); }

Metric grid_metric(DM grid, const std::array<double, 3>& lengths, Smoothness smoothness) {
  const QuietErrors quiet;
  std::for_each(lengths.begin(), lengths.end(), require_length);
  const UniformGrid geometry(grid);
  geometry.require_even(grid);
  const Ref<Vec> weights = trapezoidal_weights(grid, geometry);
  const auto [shortest, longest] =
      std::minmax_element(lengths.begin(), lengths.begin() + geometry.dimensions);
  if (*longest == 0) return {diagonal_matrix(weights), nullptr};
  const Ref<Mat> matrix = helmholtz_matrix(grid, geometry, lengths);
  // In one dimension the matrix is banded, and the default solver is nearly direct.
  if (geometry.dimensions == 1 && smoothness == Smoothness::h1) return {matrix, nullptr};
  const bool isotropic = *longest <= most_anisotropy * *shortest;
  return smooth_metric(matrix, weights, smoothness, [&](KSP solver) {
    isotropic ? use_multigrid(solver, grid) : use_algebraic_multigrid(solver);
  });
}

Metric learned_metric(DM grid, std::optional<Smoothness> smoothness) {
  const QuietErrors quiet;
  const UniformGrid geometry(grid);
  const auto member = [held = Ref<DM>(grid)](double length, Smoothness kind) {
    return grid_metric(held, {length, length, length}, kind);
  };
  MetricFamily family{member, trapezoidal_weights(grid, geometry), infinity, 0, smoothness};
  for (int axis = 0; axis < geometry.dimensions; ++axis) {
    family.cell = std::min(family.cell, geometry.spacing[axis]);
    family.extent =
        std::max(family.extent, geometry.spacing[axis] * static_cast<double>(geometry.nodes[axis] - 1));
  }
  return first_guess(family);
}

}  // namespace ivanov
