// Steps for an objective that has a gradient alone.
#pragma once

#include "newton/outcome.hpp"
#include "newton/position.hpp"
#include "newton/secant.hpp"

namespace ivanov {

/// One step is as many trials as take the residual down as far as a Newton step would, so the rules need not
/// know the difference. Each trial costs a value and a gradient, and the model learns from it even if it
/// fails.
class QuasiNewton {
 public:
  static bool suits(const Level& level, const Options& options) {
    return level.evaluator.gradient_only() && options.hessian != HessianType::full &&
           level.ball.metric.null_space().empty();
  }

  explicit QuasiNewton(Position& position)
      : position_(position), model_(position.ball, position.options.cache_size) {}

  /// It has not moved if its model promises nothing. That proves nothing, as the model is only a guess.
  Outcome step(Request request, double looseness, double expected_multiplier);
  /// Whether the run has far outlasted the model's memory. Newton's steps by differences then cost less.
  bool spent() const { return trials_ >= 2 * SecantModel::most_columns; }

 private:
  /// Tries the proposal, and returns whether it has become the current point.
  bool attempt(const ModelStep& step, bool in_ball);

  Position& position_;
  SecantModel model_;
  double trusted_length_ = infinity;
  int trials_ = 0;
};

}  // namespace ivanov
