// Steps for an objective that has a gradient alone.
#pragma once

#include "newton/outcome.hpp"
#include "newton/position.hpp"
#include "trs/secant.hpp"

namespace ivanov {

/// One step is as many trials as take the residual down as far as a Newton step would, so the rules need not
/// know the difference. Each trial costs a value and a gradient, and the model learns from it even if it
/// fails.
class QuasiNewton {
 public:
  explicit QuasiNewton(Position& position);

  /// It has not moved if its model promises nothing. That is no evidence, as the model is only a guess.
  Outcome step(Request request, double looseness, double expected_multiplier);

 private:
  ModelStep propose(const Request& request, double expected_multiplier);
  /// Tries the proposal, and returns whether it has become the current point.
  bool attempt(const ModelStep& step, bool in_ball);

  Position& position_;
  SecantEngine engine_;
  double trusted_length_ = infinity;
};

}  // namespace ivanov
