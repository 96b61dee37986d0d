// Point sensors on a DMDA.
#include <algorithm>
#include <array>
#include <vector>

#include "pde/uniform_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

// Each rank enters the weights of the nodes that it owns, so a cell that straddles ranks needs no ghosts.
Ref<Mat> point_observations(DM grid, const std::vector<std::array<double, 3>>& points) {
  const QuietErrors quiet;
  const UniformGrid geometry(grid);
  geometry.require_even(grid);
  const int corners = 1 << geometry.dimensions;
  Ref<Mat> matrix;
  check(MatCreateAIJ(comm_of(grid), PETSC_DECIDE, geometry.local_size(), static_cast<PetscInt>(points.size()),
                     PETSC_DETERMINE, corners, nullptr, corners, nullptr, matrix.out()));
  PetscInt first_column = 0;
  check(MatGetOwnershipRangeColumn(matrix, &first_column, nullptr));

  for (std::size_t row = 0; row < points.size(); ++row) {
    Node cell{};
    std::array<double, 3> fraction{};
    for (int axis = 0; axis < geometry.dimensions; ++axis) {
      const double place = (points[row][axis] - geometry.origin[axis]) / geometry.spacing[axis];
      const PetscInt cells = geometry.nodes[axis] - 1;
      require(place >= -1e-9 && place <= static_cast<double>(cells) + 1e-9, "sensor ", row,
              " lies outside the grid: its coordinate ", axis, " is ", points[row][axis]);
      cell[axis] = std::min(static_cast<PetscInt>(place), cells - 1);
      fraction[axis] = place - static_cast<double>(cell[axis]);
    }
    for (int corner = 0; corner < corners; ++corner) {
      Node node = cell;
      double weight = 1;
      for (int axis = 0; axis < geometry.dimensions; ++axis) {
        const int far = (corner >> axis) & 1;
        node[axis] += far;
        weight *= far ? fraction[axis] : 1 - fraction[axis];
      }
      if (const PetscInt index = geometry.local_index(node); index >= 0) {
        check(MatSetValue(matrix, static_cast<PetscInt>(row), first_column + index, weight, INSERT_VALUES));
      }
    }
  }
  assemble(matrix);
  return matrix;
}

}  // namespace ivanov
