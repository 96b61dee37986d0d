// The images J V of the cache's basis, for a matrix A = J^T W J.
#pragma once

#include <utility>
#include <vector>

#include "petsc/factors.hpp"
#include "petsc/vectors.hpp"
#include "trs/basis.hpp"

namespace ivanov {

/// J V = U R with a W-orthonormal U, as in Golub and Kahan's method. Then V^T A V = R^T R, and the SVD of R
/// resolves curvatures down to the square of the rounding error.
class Images {
 public:
  Images(Vec range, int capacity);

  /// Empties it, for new factors with the same range.
  void reset(Factors factors);
  /// Keeps U, for the same factors behind other callbacks.
  void rebind(Factors factors) { factors_ = std::move(factors); }
  /// U
  const Basis& basis() const { return basis_; }
  bool has_room() const { return basis_.size() < basis_.capacity() || basis_.capacity() == size(image_); }
  /// The columns of R.
  const std::vector<Coordinates>& columns() const { return columns_; }
  /// Adds the column for J v. If U grows by u, sets `dual` to J^T W u and returns true.
  bool extend(Vec v, Vec dual);
  /// R^T U^T W z, which is V^T J^T W z without a product.
  Coordinates pull_back(Vec z);
  /// Replaces U by the orthonormal `combinations` of its columns, and V by `kept`, whose images they span.
  void transform(const std::vector<Coordinates>& combinations, const std::vector<Coordinates>& kept);
  /// How far rounding may move J^T W z, for a z of W-norm one. LSQR uses the same estimate.
  double rounding() const { return rounding(columns_); }
  /// The same, with J's size taken from these columns.
  double rounding(const std::vector<Coordinates>& columns) const;

 private:
  Vec weighted(Vec z);

  Factors factors_;
  Ref<Vec> image_;
  Ref<Vec> weighted_;
  Basis basis_;
  std::vector<Coordinates> columns_;
};

}  // namespace ivanov
