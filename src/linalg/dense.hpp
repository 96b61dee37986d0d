// Small dense matrices, of which every rank holds a copy.
//
// The copies must agree to the last bit, or the ranks would take different decisions. Eigen's arithmetic does
// not depend on the processor. LAPACK's does, so rank 0 alone decomposes a matrix, and sends the result.
#pragma once

#include <Eigen/Core>
#include <cstdint>

#include "ivanov/core.hpp"

namespace ivanov {

using Index = std::int64_t;
using Matrix = Eigen::MatrixXd;
using Coordinates = Eigen::VectorXd;

// Cut, or filled up with zeros.
Coordinates resized(const Coordinates& vector, Index size);
Matrix resized(const Matrix& matrix, Index rows, Index columns);
/// Adds a column, and as many rows as it needs.
void append(Matrix& matrix, const Coordinates& column);

// Eigen's kernel for products of matrices is slow to compile, so it is compiled once.
Matrix product(const Matrix& left, const Matrix& right);
/// left^T right
Matrix cross(const Matrix& left, const Matrix& right);

/// Appends the part of `vector` outside the orthonormal `columns`, unless it is below `negligible`.
void extend_orthonormal(Matrix& columns, Coordinates vector, double negligible);
/// A W with W^T gram W = I, by Gram and Schmidt's method from the last column to the first. It leaves out
/// each column that those after it span to working accuracy.
Matrix orthonormaliser(const Matrix& gram);

/// Adds up the ranks' parts. Collective.
void add_over_ranks(MPI_Comm comm, Eigen::Ref<Matrix> part);

struct Spectrum {
  Coordinates values;  ///< Ascending.
  Matrix vectors;
  double resolution = 0;  ///< A value below this share of the radius is rounding error.
  double radius() const { return values.size() == 0 ? 0 : values.cwiseAbs().maxCoeff(); }
};

/// The eigenpairs of a symmetric matrix. Collective.
Spectrum spectrum_of(MPI_Comm comm, const Matrix& matrix);
/// The eigenpairs of R^T R, from the SVD of R, which resolves the square of the rounding error. Collective.
Spectrum spectrum_of_square(MPI_Comm comm, const Matrix& factor);

/// LU factors with partial pivoting.
class Lu {
 public:
  explicit Lu(const Matrix& matrix = {});
  Index order() const { return factors_.rows(); }
  /// Whether rounding error would swamp a solve.
  bool singular() const { return singular_; }
  Coordinates solve(const Coordinates& right_side, bool transpose = false) const;

 private:
  Matrix factors_;
  Eigen::PermutationMatrix<Eigen::Dynamic> pivots_;
  bool singular_ = false;
};

}  // namespace ivanov
