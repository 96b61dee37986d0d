#include "pde/array_grid.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {

std::pair<Ref<Mat>, Ref<Mat>> array_matrices(Vec like, const std::vector<long>& sizes,
                                             const std::vector<double>& spacing) {
  const QuietErrors quiet;
  require(sizes.size() <= 3, "a length needs a grid of at most 3 dimensions, and x has ", sizes.size());
  require(spacing.size() == sizes.size(), "the spacing has ", spacing.size(), " entries, and x has ",
          sizes.size(), " axes");
  double volume = 1;
  for (const double width : spacing) {
    require(width > 0 && width < infinity, "the spacing is ", width, ": must be positive");
    volume *= width;
  }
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
