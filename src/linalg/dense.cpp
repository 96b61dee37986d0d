#include "linalg/dense.hpp"

#include <slepcds.h>

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/slepc.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Returns LAPACK's eigenvectors or right singular vectors, with the values as one more column.
Matrix decompose_here(DSType type, const Matrix& matrix) {
  const bool svd = std::string(type) == DSSVD;
  const auto rows = static_cast<PetscInt>(matrix.rows());
  const auto order = static_cast<PetscInt>(matrix.cols());
  ensure_slepc();
  Ref<DS> solver;
  check(DSCreate(PETSC_COMM_SELF, solver.out()));
  check(DSSetType(solver, type));
  check(DSAllocate(solver, rows));
  check(DSSetDimensions(solver, rows, 0, rows));
  const PetscInt divide_and_conquer = 2;
  check(svd ? DSSVDSetDimensions(solver, order) : DSSetMethod(solver, divide_and_conquer));
  PetscScalar* entries = nullptr;
  check(DSGetArray(solver, DS_MAT_A, &entries));
  std::copy_n(matrix.data(), matrix.size(), entries);
  check(DSRestoreArray(solver, DS_MAT_A, &entries));
  check(DSSetState(solver, DS_STATE_RAW));

  std::vector<PetscScalar> values(rows);
  check(DSSolve(solver, values.data(), nullptr));
  Matrix result(order, order + 1);
  check(DSGetArray(solver, svd ? DS_MAT_V : DS_MAT_Q, &entries));
  for (PetscInt j = 0; j < order; ++j) {
    // Complex arithmetic on a real matrix leaves its vectors real.
    for (PetscInt i = 0; i < order; ++i) result(i, j) = PetscRealPart(entries[i + j * Index{rows}]);
    result(j, order) = PetscRealPart(values[j]);
  }
  check(DSRestoreArray(solver, svd ? DS_MAT_V : DS_MAT_Q, &entries));
  return result;
}

Spectrum decompose(MPI_Comm comm, DSType type, const Matrix& matrix) {
  const Index order = matrix.cols();
  const double resolution = 4 * epsilon;
  if (!matrix.allFinite()) throw NotFinite("a product holds NaN or Inf");
  if (matrix.size() <= 1) return {matrix.diagonal(), Matrix::Identity(order, order), resolution};
  Matrix result = Matrix::Constant(order, order + 1, NAN);
  DeferredError error;
  if (rank_in(comm) == 0) error.guard([&] { result = decompose_here(type, matrix); });
  MPI_Bcast(result.data(), static_cast<int>(result.size()), MPI_DOUBLE, 0, comm);
  if (std::isnan(result(0, order))) collectively(comm, [&] { error.rethrow(); });
  return {result.col(order), result.leftCols(order), resolution};
}

}  // namespace

Coordinates resized(const Coordinates& vector, Index size) {
  Coordinates result = Coordinates::Zero(size);
  std::copy_n(vector.data(), std::min(size, vector.size()), result.data());
  return result;
}

Matrix resized(const Matrix& matrix, Index rows, Index columns) {
  Matrix result = Matrix::Zero(rows, columns);
  const Index height = std::min(rows, matrix.rows());
  const Index width = std::min(columns, matrix.cols());
  result.topLeftCorner(height, width) = matrix.topLeftCorner(height, width);
  return result;
}

void append(Matrix& matrix, const Coordinates& column) {
  matrix = resized(matrix, std::max(matrix.rows(), column.size()), matrix.cols() + 1);
  matrix.col(matrix.cols() - 1).head(column.size()) = column;
}

Matrix product(const Matrix& left, const Matrix& right) { return left * right; }

Matrix cross(const Matrix& left, const Matrix& right) { return product(left.transpose(), right); }

void extend_orthonormal(Matrix& columns, Coordinates vector, double negligible) {
  if (columns.cols() == columns.rows()) return;
  for (int pass = 0; pass < 2; ++pass) vector -= columns * (columns.transpose() * vector);
  const double length = vector.norm();
  if (length > negligible) append(columns, vector / length);
}

Matrix orthonormaliser(const Matrix& gram) {
  constexpr double least_share = 1e-10;  // Of a squared length. It leaves the result six digits.
  const Index order = gram.rows();
  Matrix columns(order, order);
  Matrix images(order, order);
  Index count = 0;
  for (Index j = order - 1; j >= 0; --j) {
    Coordinates column = Coordinates::Unit(order, j);
    for (int pass = 0; pass < 2; ++pass)
      column -= columns.leftCols(count) * (images.leftCols(count).transpose() * column);
    const Coordinates image = gram * column;
    const double square = column.dot(image);
    const double uncancelled = column.cwiseAbs2().dot(gram.diagonal());
    if (!(square > least_share * std::abs(uncancelled))) continue;
    columns.col(count) = column / std::sqrt(square);
    images.col(count++) = image / std::sqrt(square);
  }
  return columns.leftCols(count);
}

void add_over_ranks(MPI_Comm comm, Eigen::Ref<Matrix> part) {
  if (part.size() == 0) return;
  MPI_Allreduce(MPI_IN_PLACE, part.data(), static_cast<int>(part.size()), MPI_DOUBLE, MPI_SUM, comm);
}

Spectrum spectrum_of(MPI_Comm comm, const Matrix& matrix) { return decompose(comm, DSHEP, matrix); }

Spectrum spectrum_of_square(MPI_Comm comm, const Matrix& factor) {
  const Index order = factor.cols();
  const Spectrum singular = decompose(comm, DSSVD, resized(factor, std::max(factor.rows(), order), order));
  return {singular.values.reverse().cwiseAbs2(), singular.vectors.rowwise().reverse(),
          singular.resolution * singular.resolution};
}

Lu::Lu(const Matrix& matrix) : singular_(!matrix.allFinite()) {
  if (matrix.size() == 0 || singular_) return;
  const Eigen::PartialPivLU<Matrix> lu(matrix);
  factors_ = lu.matrixLU();
  pivots_ = lu.permutationP();
  const Coordinates sizes = factors_.diagonal().cwiseAbs();
  singular_ = !(sizes.minCoeff() > 100 * epsilon * sizes.maxCoeff());
}

Coordinates Lu::solve(const Coordinates& right_side, bool transpose) const {
  if (factors_.size() == 0) return right_side;
  Coordinates x = transpose ? right_side : pivots_ * right_side;
  if (transpose) {
    factors_.transpose().triangularView<Eigen::Lower>().solveInPlace(x);
    factors_.transpose().triangularView<Eigen::UnitUpper>().solveInPlace(x);
    return pivots_.transpose() * x;
  }
  factors_.triangularView<Eigen::UnitLower>().solveInPlace(x);
  factors_.triangularView<Eigen::Upper>().solveInPlace(x);
  return x;
}

}  // namespace ivanov
