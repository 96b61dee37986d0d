// The small dense algebra of the projected problem. Every rank does it alike.
#pragma once

#include <vector>

namespace ivanov {

/// Coefficients in a basis that grows. Entries past the end are zero.
using Coordinates = std::vector<double>;

double dot(const Coordinates& first, const Coordinates& second);
/// The norm of the entries from `first` on.
double norm(const Coordinates& vector, int first = 0);
/// y += factor x
void add_scaled(Coordinates& y, double factor, const Coordinates& x);
Coordinates scaled(double factor, Coordinates vector);
/// The sum of weights[j] columns[j].
Coordinates combine(const std::vector<Coordinates>& columns, const Coordinates& weights);
/// The dot product of `vector` with each column.
Coordinates project(const std::vector<Coordinates>& columns, const Coordinates& vector);
/// left^T right, where the longest column counts.
std::vector<Coordinates> cross(const std::vector<Coordinates>& left, const std::vector<Coordinates>& right);
/// The first `height` rows, as columns.
std::vector<Coordinates> transposed(const std::vector<Coordinates>& columns, std::size_t height);
/// Appends the part of `vector` outside the orthonormal `columns`, unless it is below `negligible`.
void extend_orthonormal(std::vector<Coordinates>& columns, Coordinates vector, double negligible);

struct Spectrum {
  std::vector<double> values;  ///< Ascending.
  std::vector<Coordinates> vectors;
  double resolution = 0;  ///< A value below this share of the radius is rounding error.
  double error = 0;       ///< The same for the error of inexact products.
  double radius() const;
};

/// The eigenpairs of the square symmetric block at the top of `columns`.
Spectrum eigendecompose(const std::vector<Coordinates>& columns);

/// The eigenpairs of R^T R, from the SVD of R. It has no more rows than `columns`.
Spectrum decompose_square(const std::vector<Coordinates>& columns);

/// A Cholesky factor that grows by a row at a time.
class GrowingCholesky {
 public:
  int size() const { return static_cast<int>(rows_.size()); }
  /// Takes in the next column of a symmetric matrix, with `shift` added to its diagonal.
  /// Returns false if the matrix is then not positive definite.
  bool append(const Coordinates& column, double shift);
  Coordinates solve(Coordinates right_side) const;

 private:
  void substitute_forward(Coordinates& vector) const;
  std::vector<Coordinates> rows_;
};

}  // namespace ivanov
