// The optimality tests that rest on a well-solved Newton step from the point.
#pragma once

#include <functional>
#include <optional>

#include "newton/position.hpp"

namespace ivanov {

/// The sizes that a step is held against, in the norm of its subproblem.
struct Gauge {
  double offset = 0;  ///< Of d, to which the tolerance refers.
  double extent = 0;  ///< Of x or d, whichever is larger: it sets their rounding error.
  double reach = 0;   ///< No point of the ball is further away.
  double first_gradient = 0;
};

/// The most that an interior minimiser may leave to gain.
double gain_tolerance(const Position& position);
/// The most gradient that a subproblem may leave unexplored, if it is to prove an interior minimiser.
double unexplored_tolerance(const Position& position, const ModelStep& step, const Gauge& gauge);
/// Whether the residual at the current point is no more than rounding x would cause.
bool residual_is_rounding(const Position& position, const ModelStep& step, const Gauge& gauge);
/// Whether it is that, or a sharp misfit's slopes keep it large beside a step within the tolerance.
bool residual_misleads(const Position& position, const ModelStep& step, const Gauge& gauge);
/// The share of the tolerance that the duality gap must meet. The gap is that of the linearisation, which
/// may be far more curved than a nonlinear problem, so it gets a digit to spare.
double gap_share(const Position& position);

/// Nothing if the point passes no test. `stuck` says that steps have been tried, and gained nothing.
/// `duality_gap` gives that of a sharp misfit, for the step.
std::optional<Optimality> test_optimality(const Position& position, const ModelStep& step, const Gauge& gauge,
                                          bool stuck, const std::function<double()>& duality_gap);

}  // namespace ivanov
