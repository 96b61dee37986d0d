// The part of a sparse matrix's inverse that needs no samples.
#pragma once

#include <memory>

#include "ivanov/core.hpp"

namespace ivanov {

/// Let a draw p have the precision M, and let D be a block diagonal part of M. Given the other blocks, each
/// block of p has the mean T p, with T = I - D^-1 M, and the covariance D^-1. So diag(M^-1) = diag(D^-1) +
/// E[(T p)^2], and only the second term has to be sampled.
///
/// A block is all of a rank's rows where Cholesky's factor of them is cheap, and otherwise one entry.
class LocalInverse {
 public:
  /// For an assembled, definite matrix. It takes at most `bytes` on each rank. Collective.
  LocalInverse(Mat matrix, double bytes);

  /// Of D^-1.
  Vec diagonal() const { return diagonal_; }
  /// The relative error that rounding has left in it.
  double error() const { return error_; }
  /// Whether T is zero.
  bool whole() const { return whole_; }
  /// T p. Collective.
  Ref<Vec> conditional_mean(Vec draw) const;

 private:
  struct Factor;

  Ref<Mat> matrix_;
  std::shared_ptr<Factor> factor_;
  Ref<Vec> diagonal_;
  double error_ = 0;
  bool whole_ = false;
};

}  // namespace ivanov
