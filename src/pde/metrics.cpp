// The L2 and H1 inner products on a DMDA.
#include "pde/uniform_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

MatStencil stencil(const Node& node) { return {node[2], node[1], node[0], 0}; }

}  // namespace

Metric l2_metric(DM grid) {
  const QuietErrors quiet;
  const UniformGrid geometry(grid);
  geometry.require_even(grid);
  const PetscInt local = geometry.local_size();
  Metric metric;
  check(MatCreateAIJ(comm_of(grid), local, local, PETSC_DETERMINE, PETSC_DETERMINE, 1, nullptr, 0, nullptr,
                     metric.matrix.out()));
  PetscInt row = 0;
  check(MatGetOwnershipRange(metric.matrix, &row, nullptr));
  geometry.for_each_node([&](const Node& node) {
    check(MatSetValue(metric.matrix, row, row, geometry.weight(node), INSERT_VALUES));
    ++row;
  });
  assemble(metric.matrix);
  return metric;
}

Metric h1_metric(DM grid, double length) {
  const QuietErrors quiet;
  require(length >= 0 && length < infinity, "the H1 metric's length is ", length,
          ": must be zero or positive");
  if (length == 0) return l2_metric(grid);
  const UniformGrid geometry(grid);
  geometry.require_even(grid);
  require(geometry.stencil_width >= 1, "the H1 metric needs a grid of stencil width 1 or more");
  Metric metric;
  check(DMCreateMatrix(grid, metric.matrix.out()));
  geometry.for_each_node([&](const Node& node) {
    std::array<MatStencil, 7> columns = {stencil(node)};
    std::array<double, 7> values = {geometry.weight(node)};
    int count = 1;
    for (int axis = 0; axis < geometry.dimensions; ++axis) {
      const double coupling =
          length * length * geometry.weight(node) / (geometry.weight(node, axis) * geometry.spacing[axis]);
      for (const PetscInt side : {-1, 1}) {
        Node neighbour = node;
        neighbour[axis] += side;
        if (neighbour[axis] < 0 || neighbour[axis] == geometry.nodes[axis]) continue;
        values[0] += coupling;
        values[count] = -coupling;
        columns[count++] = stencil(neighbour);
      }
    }
    check(MatSetValuesStencil(metric.matrix, 1, columns.data(), count, columns.data(), values.data(),
                              INSERT_VALUES));
  });
  assemble(metric.matrix);
  // In one dimension the matrix is banded, and the default solver is nearly direct.
  if (geometry.dimensions == 1) return metric;

  check(KSPCreate(comm_of(grid), metric.solver.out()));
  check(KSPSetOperators(metric.solver, metric.matrix, metric.matrix));
  check(KSPSetType(metric.solver, KSPCG));
  check(KSPSetTolerances(metric.solver, 1e-8, 1e-300, 1e30, 10000));
  use_multigrid(metric.solver, grid);
  return metric;
}

}  // namespace ivanov
