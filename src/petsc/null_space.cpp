#include "petsc/null_space.hpp"

#include <cmath>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A matrix or a direction may have been stored in single precision.
constexpr double slack = 1e-5;

std::vector<Ref<Vec>> orthonormal(const std::vector<Ref<Vec>>& directions) {
  std::vector<Ref<Vec>> columns;
  for (const Ref<Vec>& direction : directions) {
    const Ref<Vec> rest = copy_of(direction);
    for (int pass = 0; pass < 2; ++pass) accumulate(-1, columns, dots(columns, rest), rest);
    require(norm(rest) > slack * norm(direction), "direction ", columns.size() + 1,
            " of the null space is zero, or a combination of those before it");
    check(VecScale(rest, 1 / norm(rest)));
    columns.push_back(rest);
  }
  return columns;
}

}  // namespace

NullSpace::NullSpace(Mat matrix, Vec like) {
  MatNullSpace space = nullptr;
  check(MatGetNullSpace(matrix, &space));
  if (!space) return;
  PetscBool constant = PETSC_FALSE;
  PetscInt count = 0;
  const Vec* vectors = nullptr;
  check(MatNullSpaceGetVecs(space, &constant, &count, &vectors));
  std::vector<Ref<Vec>> directions;
  if (constant) check(VecSet(directions.emplace_back(duplicate(like)), 1));
  for (PetscInt j = 0; j < count; ++j) {
    require_same_layout(vectors[j], "the null space", like, "x");
    copy_entries(vectors[j], directions.emplace_back(duplicate(like)));
  }
  columns_ = orthonormal(directions);
  require(static_cast<PetscInt>(columns_.size()) < size(like), "the null space leaves all of x free");

  const Ref<Vec> random = duplicate(like);
  const Ref<Vec> image = duplicate(like);
  const auto gain = [&](Vec direction) {
    update_ghosts(direction);
    collectively(comm_of(like), [&] { check(MatMult(matrix, direction, image)); });
    return norm(image) / norm(direction);
  };
  fill_normal(random, 4);
  const double typical = gain(random);
  for (std::size_t j = 0; j < columns_.size(); ++j) {
    const double share = gain(columns_[j]) / typical;
    require(share <= slack, "direction ", j + 1,
            " of the null space is not one of the metric, which takes it to ", share, " of its usual size");
  }
}

std::vector<double> NullSpace::coordinates(Vec vector) const { return dots(columns_, vector); }

void NullSpace::accumulate(double factor, const std::vector<double>& weights, Vec out) const {
  ivanov::accumulate(factor, columns_, weights, out);
}

std::vector<double> NullSpace::remove_from(Vec vector) const {
  std::vector<double> weights = coordinates(vector);
  accumulate(-1, weights, vector);
  return weights;
}

// Elimination with pivoting picks entries on which the directions are well apart.
Ref<Mat> NullSpace::pinned(Mat matrix) const {
  const Ref<Vec> pins = range_vector(matrix);
  check(MatGetDiagonal(matrix, pins));
  const double stiffness = sum(pins) / static_cast<double>(size(pins));
  check(VecZeroEntries(pins));
  std::vector<Ref<Vec>> rest;
  for (const Ref<Vec>& column : columns_) copy_entries(column, rest.emplace_back(duplicate(pins)));
  for (auto column = rest.begin(); column != rest.end(); ++column) {
    PetscInt pivot = 0;
    double largest = 0;
    check(VecMax(entrywise([](double entry) { return std::abs(entry); }, *column), &pivot, &largest));
    const Ref<Vec> unit = duplicate(pins);
    add_to_entry(unit, pivot, 1);
    check(VecAXPY(pins, stiffness, unit));
    for (auto later = column + 1; later != rest.end(); ++later)
      check(VecAXPY(*later, -dot(*later, unit) / dot(*column, unit), *column));
  }
  Ref<Mat> copy = sparse_copy(matrix);
  check(MatAXPY(copy, 1, diagonal_matrix(pins), DIFFERENT_NONZERO_PATTERN));
  return copy;
}

void set_null_space(Mat matrix, const std::vector<Ref<Vec>>& directions) {
  const std::vector<Ref<Vec>> columns = orthonormal(directions);
  const std::vector<Vec> handles(columns.begin(), columns.end());
  Ref<MatNullSpace> space;
  check(MatNullSpaceCreate(comm_of(matrix), PETSC_FALSE, static_cast<PetscInt>(handles.size()),
                           handles.data(), space.out()));
  check(MatSetNullSpace(matrix, space));
}

}  // namespace ivanov
