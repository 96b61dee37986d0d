// The choice of a metric's length and smoothness by the marginal likelihood.
#pragma once

#include <memory>
#include <vector>

#include "ivanov/solver.hpp"
#include "model/recycler.hpp"

namespace ivanov {

struct Pilot {
  /// Its work, and the choice. If it has no length, the pilot run has ended the solve.
  Summary summary;
  Ref<Vec> guess;                          ///< For the run itself. May be null.
  std::shared_ptr<Recycler::Basis> basis;  ///< The same.
  Ref<Vec> prediction;                     ///< If it has ended the solve.
};

/// Runs roughly with the first guess for the metric, on all levels but the finest if there are several, and
/// compares the family's members on the linearisation there. A checkpoint's choice stands. Only a pilot run
/// that ends the solve changes x. Collective.
Pilot learn_metric(const Solver& solver, const std::vector<Problem>& levels, Vec x, bool from_guess);

}  // namespace ivanov
