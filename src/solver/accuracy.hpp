// How accurate a model's inner solves must be.
#pragma once

#include <algorithm>

#include "ivanov/problem.hpp"

namespace ivanov {

/// A relative error e in the state moves the gradient by about e times the first gradient, and that must stay
/// well below the tolerance, rtol lambda |x|. `share` is lambda |x| over the first gradient, or zero if
/// unknown. As lambda starts large, early solves are loose.
inline Accuracy inner_accuracy(double rtol, double share, double tightening = 1) {
  const double state = share > 0 ? 0.02 * rtol * share : 1e-3 * rtol * rtol;
  const double product = share > 0 ? 0.01 * share : 1e-3 * rtol;
  return {std::clamp(tightening * state, 1e-13, 1e-4), std::clamp(tightening * product, 1e-13, 1e-4)};
}

}  // namespace ivanov
