#include "newton/optimality.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>

namespace ivanov {
namespace {

/// The relative error that a few operations leave.
constexpr double few_roundings = 8 * epsilon;
/// A model's own arithmetic, and a subspace that misses the largest curvature, may hide this factor.
constexpr double rounding_allowance = 16;
constexpr double spare_digit = 0.1;

double square(double value) { return value * value; }

/// LSQR's test for a model and data. An objective's gradient is as uncertain as x is.
double gradient_rounding(const Position& position, const ModelStep& step, const Gauge& gauge) {
  if (step.rounding > 0) return step.rounding;
  if (!position.level.evaluator.misfit()) return few_roundings * step.highest * gauge.extent;
  return few_roundings * std::sqrt(2 * std::abs(position.current().misfit) * step.highest);
}

/// The gradient that the step has not accounted for.
double unexplored(const ModelStep& step) { return std::hypot(step.residual, step.blind); }

/// The same, or what rounding may hide.
double doubtful(const ModelStep& step) { return std::max(unexplored(step), step.rounding); }

/// Whether a gain is nothing beside what the first step could gain. Where x is huge, its rounding is not.
bool is_trifle(double gain, const Position& position, const ModelStep& step, const Gauge& gauge) {
  return gain * step.highest <= square(position.options.rtol * gauge.first_gradient);
}

/// The library's misfits cannot fall below zero, so one that is rounding error is least.
bool fits_to_rounding(const Position& position, const ModelStep& step, const Gauge& gauge, bool stuck) {
  const Iterate& point = position.current();
  const Level& level = position.level;
  if (!level.evaluator.misfit() || level.problem.misfit) return false;
  const bool by_gradient =
      2 * point.misfit <= step.rounding * gauge.extent && is_trifle(point.misfit, position, step, gauge);
  return by_gradient || ((stuck || !level.evaluator.squares()) && point.misfit <= point.noise);
}

std::optional<Optimality> inside(const Position& position, const ModelStep& step, const Gauge& gauge,
                                 bool stuck) {
  const Iterate& point = position.current();
  const double rtol = position.options.rtol;
  const double gain = std::abs(step.change);
  const double distance = gauge.offset > 0 ? step.length / gauge.offset : 0;
  if (unexplored(step) > unexplored_tolerance(position, step, gauge)) return std::nullopt;

  // Newton's method on a nonlinear problem gets the square of the tolerance for one more step.
  const double share = position.level.evaluator.quadratic() ? rtol : rtol * rtol;
  const bool low_gain = gain <= std::max(rtol * rtol * std::abs(point.misfit), point.noise);
  const bool short_step = step.length <= share * (stuck ? gauge.extent : gauge.offset);
  const bool gain_is_rounding = gain <= point.noise;
  const bool has_converged = short_step && gain <= share * rtol * std::abs(point.misfit);
  const bool cannot_improve = stuck && (low_gain || (short_step && is_trifle(gain, position, step, gauge)));
  if (!gain_is_rounding && !has_converged && !cannot_improve) return std::nullopt;
  const double bound = gain + doubtful(step) * gauge.reach;
  const bool bounded = bound <= std::max(2 * rtol * rtol * std::abs(point.misfit), point.noise);
  return Optimality{0, bounded ? bound : gain, distance, !bounded};
}

/// However roughly a convex model is solved, it has no more to gain than the step does, and the slope at the
/// step's end across the ball.
std::optional<Optimality> by_slope(const Position& position, const ModelStep& step, const Gauge& gauge) {
  const double slope =
      doubtful(step) + step.damping * step.length + step.multiplier * std::sqrt(step.squared_norm);
  const double bound = std::abs(step.change) + slope * gauge.reach;
  const bool negligible = bound <= square(position.options.rtol) * std::abs(position.current().misfit);
  return negligible && !step.nonconvex ? std::optional(Optimality{0, bound}) : std::nullopt;
}

// Noise in the gradient lies along large curvatures, and hardly moves x. So where it puts the test on the
// residual out of reach, the length of the step still bounds the error. A sharp misfit's curvature is too
// local for that, and the duality gap bounds lambda / 2 times the rest of the squared error.
std::optional<Optimality> by_decrement(const Position& position, const ModelStep& step, const Gauge& gauge,
                                       bool stuck, const std::function<double()>& duality_gap) {
  const Iterate& point = position.current();
  const double rtol = position.rtol(step.multiplier, point.squared_norm);
  const double gain = std::abs(step.slope + step.multiplier * step.anchor_slope) / 2;
  const double tolerance = rtol * rtol * (std::abs(point.misfit) + step.multiplier * point.squared_norm);
  const double doubt = doubtful(step);
  const bool located = doubt <= rtol * step.multiplier * gauge.offset;
  const bool resolved = located || doubt * gauge.offset <= tolerance;
  const bool short_step = std::max(step.length, few_roundings * gauge.offset) <= rtol * gauge.offset;
  const bool low_gain = gain <= std::max(tolerance, point.noise);
  if (!residual_misleads(position, step, gauge) || !resolved || !short_step || !low_gain) return std::nullopt;
  // A multiplier that neither places x nor holds back any gain is none.
  if (const auto flat = by_slope(position, step, gauge); flat && !located) return flat;
  if (residual_is_rounding(position, step, gauge))
    return Optimality{step.multiplier, gain, step.length / gauge.offset, true};
  const double gap = std::abs(duality_gap());
  const double distance = std::sqrt(square(step.length) + 2 * gap / step.multiplier) / gauge.offset;
  if (!(distance <= (stuck ? 1 : gap_share(position)) * rtol)) return std::nullopt;
  return Optimality{step.multiplier, gain + gap, distance};
}

std::optional<Optimality> by_step(const Position& position, const ModelStep& step, const Gauge& gauge,
                                  bool stuck, const std::function<double()>& duality_gap) {
  if (!step.converged || step.damping > 0) return std::nullopt;
  // A sphere that holds back no more than the noise in the misfit does not bind.
  const bool free = step.multiplier * step.squared_norm <= position.current().noise && !step.nonconvex;
  if (free) {
    if (const auto passed = inside(position, step, gauge, stuck)) return passed;
  }
  return step.multiplier > 0 && gauge.offset > 0 ? by_decrement(position, step, gauge, stuck, duality_gap)
                                                 : std::nullopt;
}

}  // namespace

// A quadratic misfit is solved as far as it can be: a direction that gains little may still move x far.
double gain_tolerance(const Position& position) {
  const Iterate& point = position.current();
  if (position.level.evaluator.quadratic()) return point.noise;
  return std::max(square(position.options.rtol) * std::abs(point.misfit), point.noise);
}

double unexplored_tolerance(const Position& position, const ModelStep& step, const Gauge& gauge) {
  return std::max(gain_tolerance(position) / gauge.reach, gradient_rounding(position, step, gauge));
}

bool residual_is_rounding(const Position& position, const ModelStep& step, const Gauge& gauge) {
  return position.current().residual_norm <=
         rounding_allowance * (few_roundings * step.highest * gauge.extent + step.rounding);
}

double gap_share(const Position& position) {
  const Evaluator& evaluator = position.level.evaluator;
  return evaluator.sharp() && !evaluator.convex() && !position.ball.sharp() ? spare_digit : 1;
}

bool residual_misleads(const Position& position, const ModelStep& step, const Gauge& gauge) {
  const double rtol = position.rtol(step.multiplier, position.current().squared_norm);
  return residual_is_rounding(position, step, gauge) ||
         (position.level.evaluator.sharp() && !position.ball.sharp() && step.length <= rtol * gauge.offset);
}

std::optional<Optimality> test_optimality(const Position& position, const ModelStep& step, const Gauge& gauge,
                                          bool stuck, const std::function<double()>& duality_gap) {
  const Iterate& point = position.current();
  if (fits_to_rounding(position, step, gauge, stuck)) return Optimality{0, point.misfit, 0, true};
  const auto passed = by_step(position, step, gauge, stuck, duality_gap);
  return passed || !stuck ? passed : by_slope(position, step, gauge);
}

}  // namespace ivanov
