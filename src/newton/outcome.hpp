// What a step did.
#pragma once

#include "trs/engine.hpp"

namespace ivanov {

struct Outcome {
  ModelStep model;
  bool moved = false;
  bool settled = false;  ///< No step was needed: the current point now carries its evidence.
  bool full_hessian = false;
  bool recycled = false;  ///< Its products were, so the model is no evidence.
  double fraction = 1;    ///< The share of the model's step that was taken.
  double length = 0;      ///< Of the step taken, in the metric.
  double noise = 0;       ///< A decrease this small means nothing.
  double decrease = 0;    ///< Of the misfit.
};

}  // namespace ivanov
