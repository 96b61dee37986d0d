// A preconditioner for the metric on a face of the box, that is, on the entries that no bound holds.
#pragma once

#include <string>

#include "ivanov/core.hpp"

namespace ivanov {

/// The inverse of the whole metric is a poor one: it spreads a residual over entries that cannot move. This
/// factors the metric on the face, or builds multigrid on it, and keeps that while the face changes little.
/// An entry that has come free since then is divided by its diagonal.
class FaceSolver {
 public:
  /// For an assembled, definite matrix. It takes at most `bytes` on each rank, and reads the options
  /// -<prefix>ivanov_face_*.
  FaceSolver(Mat matrix, double bytes, const std::string& prefix);

  /// Solves roughly with M + shift diag(M). The right side is zero outside the mask, and so is the result.
  /// Null if the preconditioner has failed.
  Ref<Vec> solve(Vec mask, Vec right_side, double shift);
  /// v^T diag(M) v
  double diagonal_square(Vec vector) const;

 private:
  void set_face(Vec mask, double shift);

  Ref<Mat> whole_;
  Ref<Mat> face_;
  Ref<KSP> solver_;
  Ref<Vec> mask_;
  Ref<Vec> in_;
  Ref<Vec> out_;
  Ref<Vec> diagonal_;
  double shift_ = 0;
  double lifetime_ = 0;
  int age_ = 0;  ///< The solves since the face was set.
};

/// Notes that a shell is A diag(scale)^2 A, for an assembled A, so that its entries can be had.
void declare_square(Mat shell, Mat factor, Vec scale);
/// The matrix itself if it is assembled, or a declared square. Null for any other shell. Collective.
Ref<Mat> entries_of(Mat matrix);

}  // namespace ivanov
