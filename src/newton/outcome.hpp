// What a step did.
#pragma once

#include "trs/request.hpp"

namespace ivanov {

/// The share of its predicted decrease that a trial must achieve.
constexpr double sufficient = 1e-4;
/// A step makes at most so many trials.
constexpr int most_trials = 30;

struct Outcome {
  ModelStep model;
  bool moved = false;
  bool settled = false;  ///< No step was needed: the current point has passed an optimality test.
  bool full_hessian = false;
  bool recycled = false;  ///< Its products were, so no optimality test may rest on the model.
  double fraction = 1;    ///< The length taken over that of the model's first step.
  double length = 0;      ///< Of the step taken, in the metric.
  double noise = 0;       ///< A decrease this small means nothing.
  double decrease = 0;    ///< Of the misfit.
};

}  // namespace ivanov
