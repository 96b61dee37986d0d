#include "linalg/dense.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "petsc/blas.hpp"
#include "petsc/errors.hpp"
#include "petsc/text.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

// Each returns LAPACK's vectors, with the values as one more column. SLEPc's DS takes longer to set up than a
// matrix of order 20 takes to decompose.

Matrix eigenpairs(const Matrix& matrix) {
  const auto order = static_cast<PetscBLASInt>(matrix.cols());
  Matrix result = resized(matrix, order, order + 1);
  const PetscBLASInt room = 1 + 6 * order + 2 * order * order;
  const PetscBLASInt integer_room = 3 + 5 * order;
  Coordinates work(room);
  std::vector<PetscBLASInt> integers(integer_room);
  PetscBLASInt failure = 0;
  IVANOV_DSYEVD("V", "L", &order, result.data(), &order, result.col(order).data(), work.data(), &room,
                integers.data(), &integer_room, &failure);
  if (failure != 0) throw Error(text("LAPACK's dsyevd has failed with code ", failure));
  return result;
}

/// The right singular vectors of a matrix that has no more columns than rows.
Matrix singular_pairs(const Matrix& matrix) {
  const auto rows = static_cast<PetscBLASInt>(matrix.rows());
  const auto order = static_cast<PetscBLASInt>(matrix.cols());
  Matrix left = matrix;
  Matrix result(order, order + 1);
  const PetscBLASInt room = rows + order * (5 * order + 7);
  Coordinates work(room);
  std::vector<PetscBLASInt> integers(8 * matrix.cols());
  PetscBLASInt failure = 0;
  IVANOV_DGESDD("O", &rows, &order, left.data(), &rows, result.col(order).data(), nullptr, &rows,
                result.data(), &order, work.data(), &room, integers.data(), &failure);
  if (failure != 0) throw Error(text("LAPACK's dgesdd has failed with code ", failure));
  result.leftCols(order).transposeInPlace();
  return result;
}

Spectrum decompose(MPI_Comm comm, Matrix (*method)(const Matrix&), const Matrix& matrix) {
  const Index order = matrix.cols();
  const double resolution = 4 * epsilon;
  if (!matrix.allFinite()) throw NotFinite("a product holds NaN or Inf");
  if (matrix.size() <= 1) return {matrix.diagonal(), Matrix::Identity(order, order), resolution};
  Matrix result = Matrix::Constant(order, order + 1, NAN);
  DeferredError error;
  if (rank_in(comm) == 0) error.guard([&] { result = method(matrix); });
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

Spectrum spectrum_of(MPI_Comm comm, const Matrix& matrix) { return decompose(comm, eigenpairs, matrix); }

Spectrum spectrum_of_square(MPI_Comm comm, const Matrix& factor) {
  const Index order = factor.cols();
  const Spectrum singular =
      decompose(comm, singular_pairs, resized(factor, std::max(factor.rows(), order), order));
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
