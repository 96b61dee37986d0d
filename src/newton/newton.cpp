#include "newton/newton.hpp"

#include "newton/second_order.hpp"

namespace ivanov {
namespace {

/// The share of the predicted decrease that a step must achieve.
constexpr double sufficient = 1e-3;
/// Each trial at least halves the step, so this many span twelve decades.
constexpr int max_trials = 40;

// The usual rules of a trust region, by the agreement of the decrease with its prediction.
constexpr double poor_agreement = 0.25;
constexpr double good_agreement = 0.75;
constexpr double growth = 3;

// A line search keeps its parabola's minimum within these shares of the last trial.
constexpr double shortest_retry = 0.1;
constexpr double longest_retry = 0.5;

/// A prediction writes no checkpoint, so it has no reason to pause often.
constexpr long products_of_a_prediction = 2000;

}  // namespace

Newton::Newton(Position& position)
    : position_(position),
      evaluator_(position.level.evaluator),
      options_(position.options),
      model_(position, options_.trs_type) {}

void Newton::transfer(State& state) {
  state("multiplier", multiplier_);
  state("max_length", max_length_);
  state("near_target", near_target_);
}

void Newton::inherit(double multiplier) {
  multiplier_ = multiplier;
  near_target_ = true;
}

bool Newton::tighten() {
  if (!position_.tighten()) return false;
  max_length_ = 0;
  return true;
}

void Newton::take(Vec offset, double misfit, Outcome& outcome) {
  outcome.decrease = position_.current().misfit - misfit;
  position_.accept(offset, misfit);
  outcome.moved = true;
  multiplier_ = outcome.model.multiplier;
}

Curvature Newton::choose_curvature() const {
  if (options_.hessian == HessianType::full || !evaluator_.misfit()) return Curvature::full;
  if (!near_target_) return Curvature::safe;
  return options_.hessian == HessianType::automatic ? Curvature::full : Curvature::gauss_newton;
}

// In an ill-posed problem a small gradient alone proves little, so Newton's step must be tiny too.
bool Newton::at_interior_minimiser(const ModelStep& step) const {
  const Iterate& point = position_.current();
  const double share = evaluator_.quadratic() ? options_.rtol : options_.rtol * options_.rtol;
  return step.converged && step.kind == SubproblemCase::interior && step.damping == 0 &&
         point.gradient_norm <= options_.rtol * position_.gradient_scale() &&
         (step.length <= share * point.norm() || -step.change <= evaluator_.value_error());
}

Outcome Newton::ball_step(double squared_radius) {
  const Curvature curvature = choose_curvature();
  Outcome outcome;
  outcome.full_hessian = !evaluator_.semidefinite(curvature);
  Request request = model_.completed({}, careful);
  request.squared_radius = squared_radius;
  model_.anchor(curvature, preconditioner, multiplier_);
  const double before = position_.current().misfit;
  const double noise = evaluator_.value_error();

  for (int trial = 0; trial < max_trials; ++trial) {
    request.max_length = max_length_ > 0 ? max_length_ : infinity;
    const ModelStep& model = outcome.model = model_.solve(request, trial == 0);
    // A subproblem's own Krylov space need not reach its negative curvature. This makes the count exact.
    if (trial == 0 && options_.certify && outcome.full_hessian && !model.nonconvex &&
        has_negative_curvature(position_)) {
      outcome.model.nonconvex = true;
      ++position_.level.other_counts.nonconvex_subproblems;
    }
    outcome.interior = trial == 0 && at_interior_minimiser(model);
    if (outcome.interior || model.length <= epsilon * position_.current().norm()) break;

    position_.set_accuracy(model.multiplier, model.squared_norm);
    const Ref<Vec> offset = proposal();
    const auto misfit = position_.value_at(offset);
    if (misfit && *misfit - before <= sufficient * std::min(model.change, 0.0) + noise) {
      const double agreement = -model.change > noise ? (*misfit - before) / model.change : 1;
      if (agreement < poor_agreement) max_length_ = model.length / 2;
      if (agreement > good_agreement && model.damping > 0) max_length_ *= growth;
      take(offset, *misfit, outcome);
      // Gauss-Newton is safer until it stops making headway, and after exact curvature has misled.
      const bool slow = outcome.decrease < slow_gain * std::abs(before);
      near_target_ = slow && (trial == 0 || curvature == Curvature::safe);
      break;
    }
    if (evaluator_.stop_request()) break;
    max_length_ = model.length / (misfit ? 4 : 2);
    // The model now holds another point. The cache suffices for a shorter step; the classic solver has none.
    if (options_.trs_type == SubproblemType::cached) {
      request.max_products = 0;
    } else {
      position_.return_to_current();
    }
  }
  return outcome;
}

Outcome Newton::penalty_step(const Request& request, double looseness) {
  const Curvature curvature = choose_curvature();
  const Iterate& point = position_.current();
  Outcome outcome;
  outcome.full_hessian = !evaluator_.semidefinite(curvature);
  model_.anchor(curvature, preconditioner, multiplier_);
  const ModelStep& model = outcome.model = model_.solve(model_.completed(request, looseness), true);
  const double slope = model.slope + model.multiplier * model.anchor_slope;
  position_.set_accuracy(model.multiplier, model.squared_norm);

  double& fraction = outcome.fraction;
  for (int trial = 0; trial < max_trials; ++trial) {
    const double length = fraction * model.length;
    if (length <= epsilon * point.norm()) break;
    const Ref<Vec> offset = displaced(point.offset, fraction, model_.step());
    const auto misfit = position_.value_at(offset);
    const double penalty = model.multiplier * (fraction * model.anchor_slope + length * length / 2);
    const double rise = misfit ? *misfit - point.misfit + penalty : infinity;
    if (misfit && rise <= sufficient * fraction * std::min(slope, 0.0) + evaluator_.value_error()) {
      take(offset, *misfit, outcome);
      break;
    }
    if (evaluator_.stop_request()) break;
    // The minimum of the parabola through the merit's value, slope and trial value.
    const double minimum = -fraction * slope / (2 * (rise - fraction * slope));
    fraction *= misfit ? std::clamp(minimum, shortest_retry, longest_retry) : longest_retry;
  }
  return outcome;
}

ModelStep Newton::predict(Request request) {
  if (!model_.anchored()) model_.anchor(Curvature::full, preconditioner, multiplier_);
  request.max_products = products_of_a_prediction;
  return model_.solve(model_.completed(request, 0), true);
}

}  // namespace ivanov
