#include "pde/array_grid.hpp"

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "pde/uniform_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

double cell_volume(const std::vector<long>& sizes, const std::vector<double>& spacing) {
  require(sizes.size() <= 3, "a grid has at most 3 dimensions, and x has ", sizes.size());
  require(spacing.size() == sizes.size(), "the spacing has ", spacing.size(), " entries, and x has ",
          sizes.size(), " axes");
  double volume = 1;
  for (const double width : spacing) {
    require(width > 0 && width < infinity, "the spacing is ", width, ": must be positive");
    volume *= width;
  }
  return volume;
}

}  // namespace

Differences array_differences(Vec like, const std::vector<long>& sizes, const std::vector<double>& spacing) {
  const QuietErrors quiet;
  const double volume = cell_volume(sizes, spacing);
  const ReadView rows(like);
  AO order = nullptr;
  if (DM grid = grid_of(like)) check(DMDAGetAO(grid, &order));
  std::vector<PetscInt> places(rows.size());
  std::iota(places.begin(), places.end(), rows.first());
  if (order) check(AOPetscToApplication(order, rows.size(), places.data()));

  Differences differences;
  long stride = 1;
  for (std::size_t axis = 0; axis < sizes.size(); stride *= sizes[axis++]) {
    std::vector<PetscInt> next = places;
    for (PetscInt& place : next)
      place += static_cast<PetscInt>(place / stride % sizes[axis] + 1 < sizes[axis] ? stride : 0);
    if (order) check(AOApplicationToPetsc(order, rows.size(), next.data()));
    Ref<Mat>& matrix = differences.components.emplace_back();
    check(MatCreateAIJ(comm_of(like), rows.size(), rows.size(), PETSC_DETERMINE, PETSC_DETERMINE,
                       std::min<PetscInt>(2, rows.size()), nullptr, 1, nullptr, matrix.out()));
    for (PetscInt i = 0, row = rows.first(); i < rows.size(); ++i, ++row) {
      if (next[i] == row) continue;
      check(MatSetValue(matrix, row, row, -1 / spacing[axis], INSERT_VALUES));
      check(MatSetValue(matrix, row, next[i], 1 / spacing[axis], INSERT_VALUES));
    }
    assemble(matrix);
  }
  differences.weights =
      entrywise([=](double) { return volume; }, make_local_vector(comm_of(like), rows.size()));
  return differences;
}

Differences grid_differences(DM grid) {
  const UniformGrid geometry(grid);
  geometry.require_even(grid);
  Ref<Vec> like;
  check(DMCreateGlobalVector(grid, like.out()));
  return array_differences(like, {geometry.nodes.begin(), geometry.nodes.begin() + geometry.dimensions},
                           {geometry.spacing.begin(), geometry.spacing.begin() + geometry.dimensions});
}

std::pair<Ref<Mat>, Ref<Mat>> array_matrices(Vec like, const std::vector<long>& sizes,
                                             const std::vector<double>& spacing) {
  const QuietErrors quiet;
  const double volume = cell_volume(sizes, spacing);
  Ref<Mat> stiffness;
  const ReadView rows(like);
  check(MatCreateAIJ(comm_of(like), rows.size(), rows.size(), PETSC_DETERMINE, PETSC_DETERMINE,
                     std::min<PetscInt>(7, rows.size()), nullptr, 6, nullptr, stiffness.out()));
  for (PetscInt row = rows.first(); row < rows.first() + rows.size(); ++row) {
    check(MatSetValue(stiffness, row, row, 0, ADD_VALUES));
    long stride = 1;
    for (std::size_t axis = 0; axis < sizes.size(); stride *= sizes[axis++]) {
      const double coupling = volume / (spacing[axis] * spacing[axis]);
      for (const long side : {-1, 1}) {
        const long place = row / stride % sizes[axis] + side;
        if (place < 0 || place == sizes[axis]) continue;
        check(MatSetValue(stiffness, row, row, coupling, ADD_VALUES));
        check(MatSetValue(stiffness, row, static_cast<PetscInt>(row + side * stride), -coupling, ADD_VALUES));
      }
    }
  }
  assemble(stiffness);
  return {stiffness, diagonal_matrix(entrywise([=](double) { return volume; }, like))};
}

}  // namespace ivanov
