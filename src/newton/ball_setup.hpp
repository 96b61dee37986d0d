// From what a problem and the options say of the ball to the metric and the function R that a level works
// with.
#pragma once

#include <memory>
#include <string>

#include "ball/regulariser.hpp"
#include "model/evaluator.hpp"

namespace ivanov {

struct BallSetup {
  /// Its metric has the weights in it, or is the quadratic one of R. Its ball_weights have the sensitivities.
  Problem problem;
  std::shared_ptr<Regulariser> regulariser;
  Counts counts;  ///< What the sensitivities took.
};

/// `like` lays out x. Collective.
BallSetup set_up_ball(Problem problem, const Options& options, Vec like, const std::string& prefix);

}  // namespace ivanov
