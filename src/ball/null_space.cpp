#include "ball/null_space.hpp"

#include <cmath>
#include <string>

#include "ball/free_directions.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A matrix or a direction may have been stored in single precision.
constexpr double slack = 1e-5;

Block orthonormal(const std::vector<Ref<Vec>>& directions, Vec like) {
  Block columns(like);
  for (const Ref<Vec>& direction : directions) {
    const Index known = columns.count();
    columns.absorb(
        copy_of(direction), [](Vec vector) { return vector; }, slack * norm(direction), known + 1);
    require(columns.count() > known, "direction ", known + 1,
            " of the null space is zero, or a combination of those before it");
  }
  return columns;
}

std::vector<Ref<Vec>> vectors_of(const Block& block) {
  std::vector<Ref<Vec>> vectors(block.count());
  for (Index j = 0; j < block.count(); ++j) vectors[j] = block.vector(j);
  return vectors;
}

}  // namespace

Block columns_of(MatNullSpace space, Vec like, const std::string& name) {
  PetscBool constant = PETSC_FALSE;
  PetscInt given = 0;
  const Vec* vectors = nullptr;
  if (space) check(MatNullSpaceGetVecs(space, &constant, &given, &vectors));
  std::vector<Ref<Vec>> directions;
  if (constant) check(VecSet(directions.emplace_back(duplicate(like)), 1));
  for (PetscInt j = 0; j < given; ++j) {
    require_same_layout(vectors[j], "the null space", like, name);
    copy_entries(vectors[j], directions.emplace_back(duplicate(like)));
  }
  return orthonormal(directions, like);
}

// Elimination with pivoting picks entries on which the directions are well apart.
std::vector<PetscInt> pivots_of(const Block& columns) {
  std::vector<PetscInt> pivots;
  std::vector<Ref<Vec>> rest = vectors_of(columns);
  for (auto column = rest.begin(); column != rest.end(); ++column) {
    double largest = 0;
    check(VecMax(entrywise([](double entry) { return std::abs(entry); }, *column), &pivots.emplace_back(),
                 &largest));
    const Ref<Vec> unit = duplicate(*column);
    add_to_entry(unit, pivots.back(), 1);
    for (auto later = column + 1; later != rest.end(); ++later)
      check(VecAXPY(*later, -dot(*later, unit) / dot(*column, unit), *column));
  }
  return pivots;
}

NullSpace::NullSpace(Mat matrix, Vec like) : columns_(like) {
  MatNullSpace space = nullptr;
  if (matrix) check(MatGetNullSpace(matrix, &space));
  if (!space) return;
  columns_ = columns_of(space, like, "x");
  require(count() < size(like), "the null space leaves all of x free");

  const Ref<Vec> random = duplicate(like);
  const Ref<Vec> image = duplicate(like);
  const auto gain = [&](Vec direction) {
    update_ghosts(direction);
    collectively(comm_of(like), [&] { check(MatMult(matrix, direction, image)); });
    return norm(image) / norm(direction);
  };
  fill_normal(random, 4);
  const double typical = gain(random);
  for (Index j = 0; j < count(); ++j) {
    const double share = gain(columns_.vector(j)) / typical;
    require(share <= slack, "direction ", j + 1,
            " of the null space is not one of the metric, which takes it to ", share, " of its usual size");
  }
}

Coordinates NullSpace::remove_from(Vec vector) const {
  if (empty()) return {};
  Coordinates weights = columns_.dots(vector);
  columns_.accumulate(-1, weights, vector);
  return weights;
}

Ref<Mat> NullSpace::pinned(Mat matrix) const {
  const Ref<Vec> diagonal = diagonal_of(matrix);
  const Ref<Vec> pins = duplicate(diagonal);
  Block plain(pins);
  for (Index j = 0; j < count(); ++j) plain.append(in_type_of(pins, columns_.vector(j)));
  for (const PetscInt pivot : pivots_of(plain)) add_to_entry(pins, pivot, 1);
  // Entries may differ in their units, so each pin is as stiff as its own entry, if that has any stiffness.
  const double mean = sum(diagonal) / static_cast<double>(size(diagonal));
  const auto stiffness = [=](double pin, double own) { return pin * (own > 0 ? own : mean); };
  Ref<Mat> copy = sparse_copy(matrix);
  check(MatAXPY(copy, 1, diagonal_matrix(entrywise(stiffness, pins, diagonal)), DIFFERENT_NONZERO_PATTERN));
  return copy;
}

void set_null_space(Mat matrix, const std::vector<Ref<Vec>>& directions) {
  if (directions.empty()) return;
  const std::vector<Ref<Vec>> columns = vectors_of(orthonormal(directions, directions.front()));
  const std::vector<Vec> handles(columns.begin(), columns.end());
  Ref<MatNullSpace> space;
  check(MatNullSpaceCreate(comm_of(matrix), PETSC_FALSE, static_cast<PetscInt>(handles.size()),
                           handles.data(), space.out()));
  check(MatSetNullSpace(matrix, space));
}

}  // namespace ivanov
