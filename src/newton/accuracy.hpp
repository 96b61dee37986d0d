// How accurate a model's inner solves must be.
#pragma once

#include <algorithm>

#include "ivanov/problem.hpp"

namespace ivanov {

/// A relative error e in the state moves the gradient by about e times the first gradient, and that must stay
/// well below the tolerance, rtol lambda |x|. `share` is lambda |x| over the first gradient, or zero if
/// unknown. As lambda starts large, early solves are loose.
inline Accuracy inner_accuracy(double rtol, double share, double tightening = 1) {
  constexpr double state_margin = 0.02;    // Errors of several solves add up in a gradient.
  constexpr double product_margin = 0.01;  // A product's error only slows Newton's method.
  constexpr double blind_margin = 1e-3;    // With no lambda to go by, be cautious.
  constexpr double tightest = 1e-13;       // Krylov solvers stagnate below this.
  constexpr double loosest = 1e-4;         // Above this, the Jacobian and its transpose disagree visibly.
  const double state = share > 0 ? state_margin * rtol * share : blind_margin * rtol * rtol;
  const double product = share > 0 ? product_margin * share : blind_margin * rtol;
  return {std::clamp(tightening * state, tightest, loosest),
          std::clamp(tightening * product, tightest, loosest)};
}

}  // namespace ivanov
