// The subproblem for a Hessian that is known only from changes of the gradient.
#pragma once

#include <deque>
#include <optional>

#include "trs/box_search.hpp"

namespace ivanov {

/// A + lambda M is BFGS's matrix for the pairs (s, y + lambda M s), so the penalty enters exactly, and every
/// pair serves every lambda. The steps, the gradients and the anchor share one M-orthonormal basis, in which
/// the subproblem is small and dense. It takes no products.
class SecantModel {
 public:
  /// Each step decomposes the whole matrix, which beyond this order takes as long as a small model's
  /// gradient.
  static constexpr int most_columns = 120;

  SecantModel(const Ball& ball, int capacity);

  /// The anchor's `misfit_norm` sets the length of the very first step.
  ModelStep solve(const Anchor& anchor, const Request& request);
  Vec step() const { return step_; }
  /// Hears M^-1 y, for the change y of the gradient along the last step.
  void learn(Vec change);

 private:
  struct Pair {
    Coordinates step;
    Coordinates change;
  };

  Coordinates absorb(Vec vector);
  void forget_oldest();
  double unexplored_curvature() const;
  Matrix matrix() const;
  ModelStep solve_in_box(const Anchor& anchor, const Request& request, const Spectrum& spectrum);

  const Ball& ball_;
  Index capacity_;
  Block basis_;
  std::deque<Pair> pairs_;
  Ref<Vec> step_;
  double multiplier_ = 0;  ///< That of the last step.
  double first_curvature_ = 0;
};

}  // namespace ivanov
