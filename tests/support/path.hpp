// The minimisers of a linear least-squares problem, from LAPACK's SVD.
#pragma once

#include <functional>

#include "support/support.hpp"

namespace support {

/// A = left^T diag(values) right. The vectors are rows, and the values descend.
struct Svd {
  explicit Svd(const Dense& matrix);
  Values values;
  Dense left;
  Dense right;
};

/// A random matrix with orthonormal rows.
Dense orthonormal_rows(std::size_t rows, std::size_t columns, unsigned seed);

/// x(lambda) = argmin 1/2 |A x - y|^2 + lambda/2 |x|^2. Singular values beyond `rank` count as zero.
class Path {
 public:
  Path(const Svd& svd, const Values& data, std::size_t rank = -1);

  Values point(double multiplier) const;
  double misfit(double multiplier) const;
  double squared_norm(double multiplier) const;
  /// Each is zero if no multiplier is small enough.
  double multiplier_for_radius(double squared_radius) const;
  double multiplier_for_misfit(double target) const;

  // The marginal likelihood of docs/method.md.
  double cost(double multiplier) const;
  double shown(double multiplier) const;
  double likeliest(double least) const;

 private:
  double first_multiplier(const std::function<bool(double)>& enough) const;

  const Svd& svd_;
  Values weights_;
  double outside_ = 0;
  double count_;
};

}  // namespace support
