#include "newton/newton.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <string>

#include "newton/second_order.hpp"
#include "petsc/text.hpp"

namespace ivanov {
namespace {

/// The share of the predicted decrease that a step must achieve.
constexpr double sufficient = 1e-3;
/// Each trial at least halves the step, so this many span twelve decades or more.
constexpr int max_trials = 40;
/// A step that is still too long after so many is off by decades, as where the Jacobian nearly vanishes.
constexpr int patient_trials = 12;
constexpr double hasty_cut = 100;

// The usual rules of a trust region, by the agreement of the decrease with its prediction.
constexpr double poor_agreement = 0.25;
constexpr double good_agreement = 0.75;
constexpr double growth = 3;
/// A ball that lets a step be this many times the size of x was not meant to limit it.
constexpr double loose_ball = 10;
/// The first step there is this share of that size instead.
constexpr double cautious_share = 0.1;

// A line search keeps its parabola's minimum within these shares of the last trial.
constexpr double shortest_retry = 0.1;
constexpr double longest_retry = 0.5;

/// A step whose agreement is not good is bent this often at most, for an evaluation each time.
constexpr int most_bends = 3;
/// A bend longer than this share of the step is no small correction.
constexpr double longest_bend = 0.5;

/// The search for evidence at the end of a run may take this many products.
constexpr long products_of_a_proof = 2000;

void count(const ModelStep& step, Counts& counts) {
  ++counts.subproblems;
  counts.nonconvex_subproblems += step.nonconvex ? 1 : 0;
  counts.hard_cases += step.kind == SubproblemCase::hard ? 1 : 0;
}

}  // namespace

Newton::Newton(Position& position)
    : position_(position),
      level_(position.level),
      options_(position.options),
      model_(position, options_.trs_type),
      identity_({}, level_.layout, position.prefix) {
  if (level_.evaluator.gradient_only() && options_.hessian != HessianType::full &&
      level_.metric.null_space().empty())
    quasi_newton_.emplace(position);
}

std::optional<Outcome> Newton::quasi_newton_step(const Request& request, double looseness) {
  if (!quasi_newton_) return std::nullopt;
  const Outcome outcome = quasi_newton_->step(request, looseness, multiplier());
  if (!outcome.moved) return std::nullopt;
  model_.expected_multiplier = outcome.model.multiplier;
  return outcome;
}

void Newton::propose(StepModel& model, Curvature curvature, const std::function<ModelStep()>& solve,
                     Outcome& outcome) {
  using Audit = Recycling::Audit;
  Recycling& recycling = level_.recycling;
  ModelStep& step = outcome.model;
  if (&model != &model_) recycling.stop();
  if (recycling.active()) position_.return_to_current();
  // Second derivatives double the cost of a recycled product, and mostly drown in its error.
  const bool spared = curvature == Curvature::full && options_.hessian == HessianType::automatic &&
                      !recycling.wants_full_hessian();
  const Curvature rough = spared ? Curvature::gauss_newton : curvature;
  Audit audit = recycling.fidelity() == Fidelity::recycled ? Audit::taught : Audit::failed;
  while (audit == Audit::taught) {
    model_.anchor(rough, Fidelity::recycled);
    step = solve();
    audit = level_.evaluator.stop_request()
                ? Audit::passed
                : recycling.audit(step, model_.step(), rough, position_.current().misfit);
  }
  // With no multiplier, the step hangs on the smallest curvatures, which the space knows least.
  if (audit == Audit::passed && step.multiplier == 0) recycling.stop();
  outcome.recycled = audit == Audit::passed && recycling.active();
  outcome.full_hessian = !level_.evaluator.semidefinite(outcome.recycled ? rough : curvature);
  if (outcome.recycled) return;
  recycling.active() ? model_.anchor(curvature, Fidelity::teaching) : model.anchor(curvature);
  step = solve();
}

bool Newton::retries_exactly(const Outcome& outcome) {
  if (outcome.moved || !outcome.recycled || level_.evaluator.stop_request()) return false;
  level_.recycling.stop();
  set_max_length(0);
  return true;
}

void Newton::transfer(Memo& state) {
  state("multiplier", model_.expected_multiplier);
  state("max_length", model_.trusted_length);
  state("near_target", near_target_);
  level_.recycling.transfer(state);
}

void Newton::inherit(double multiplier) {
  model_.expected_multiplier = multiplier;
  near_target_ = true;
}

void Newton::set_max_length(double length) {
  model_.trusted_length = length;
  if (scaled_) scaled_->trusted_length = 0;
}

bool Newton::tighten() {
  if (level_.recycling.active()) {
    level_.recycling.stop();
  } else if (!position_.tighten()) {
    return false;
  }
  set_max_length(0);
  return true;
}

LocalModel& Newton::surveyor() {
  if (options_.trs_type == SubproblemType::cached) return model_;
  return surveyor_ ? *surveyor_ : surveyor_.emplace(position_, SubproblemType::cached);
}

/// The nested rule's balls are there to bind, so only a given ball is taken for one that may not.
ScaledModel* Newton::scaled_model(double squared_radius) {
  if (!options_.rho || !ScaledModel::suits(position_, squared_radius)) return nullptr;
  return scaled_ ? &*scaled_ : &scaled_.emplace(position_, identity_);
}

Curvature Newton::choose_curvature() const {
  if (options_.hessian == HessianType::full || !level_.evaluator.misfit()) return Curvature::full;
  if (!near_target_) return Curvature::safe;
  return options_.hessian == HessianType::automatic ? Curvature::full : Curvature::gauss_newton;
}

Newton::Trial Newton::evaluate(const Ref<Vec>& offset) {
  return {offset, position_.value_at(offset).value_or(infinity)};
}

/// How far a good step may seem to raise the misfit. F(x) is as uncertain as x, which its own size need not
/// show.
double Newton::slack(const StepModel& model, const ModelStep& step) const {
  return position_.current().noise + step.rounding * model.gauge(0).extent;
}

void Newton::take(const Trial& trial, Outcome& outcome) {
  const Iterate point = position_.current();
  outcome.decrease = point.misfit - trial.misfit;
  outcome.length = std::sqrt(level_.metric.squared_norm(displaced(trial.offset, -1, point.offset)));
  outcome.moved = position_.move_to(trial.offset);
  model_.expected_multiplier = outcome.model.multiplier;
  if (outcome.recycled)
    level_.recycling.moved(position_.current().residual_norm / point.residual_norm, near_target_);
}

bool Newton::proves(StepModel& model, const ModelStep& step, double squared_radius, bool stuck) {
  auto evidence = weigh(position_, step, model.gauge(squared_radius), stuck);
  if (!evidence) return false;
  if (evidence->multiplier > 0 && !on_sphere(position_.current().squared_norm, squared_radius)) return false;
  evidence->slack = slack(model, step);
  position_.vouch(*evidence);
  return true;
}

// In a curved valley a straight step soon climbs the wall. The trial shows by how much.
Newton::Trial Newton::bent(StepModel& model, const ModelStep& step, Trial trial, double squared_radius) {
  const Iterate& point = position_.current();
  if (step.multiplier > 0 || !level_.evaluator.squares() || level_.evaluator.quadratic()) return trial;
  for (int bend = 0; bend < most_bends && std::isfinite(trial.misfit); ++bend) {
    if (trial.misfit - point.misfit <= good_agreement * step.change + point.noise) break;
    const auto length = model.bend(displaced(level_.evaluator.prediction(), -1, point.prediction));
    if (!length || !(*length <= longest_bend * step.length)) break;
    const Ref<Vec> offset = displaced(point.offset, 1, model.step());
    if (level_.metric.squared_norm(offset) > squared_radius) break;
    const Trial next = evaluate(offset);
    if (!(next.misfit < trial.misfit)) break;
    trial = next;
  }
  return trial;
}

Outcome Newton::ball_step(double squared_radius) {
  Request ball;
  ball.squared_radius = squared_radius;
  if (const auto outcome = quasi_newton_step(ball, careful)) return *outcome;
  StepModel* scaled = scaled_model(squared_radius);
  StepModel& model = scaled ? *scaled : model_;
  const Curvature curvature = choose_curvature();
  Outcome outcome;
  double& trusted = model.trusted_length;
  const auto solve = [&](bool retry) {
    const double extent = position_.current().extent;
    const ModelStep step = model.solve_in_ball(squared_radius, trusted > 0 ? trusted : infinity, retry);
    // Without curvature to end it, a step would cross a loose ball, to where the model may not even run.
    const bool unchecked = step.nonconvex || step.blind > step.rounding;
    if (!(options_.rho && trusted == 0 && unchecked && extent > 0 && step.length > loose_ball * extent))
      return step;
    trusted = cautious_share * extent;
    return model.solve_in_ball(squared_radius, trusted, false);
  };
  propose(
      model, curvature, [&] { return solve(false); }, outcome);
  const Iterate point = position_.current();
  ModelStep& step = outcome.model;
  // A subproblem's own Krylov space need not reach its negative curvature. This makes the count exact.
  if (options_.certify && outcome.full_hessian && !step.nonconvex)
    step.nonconvex = has_negative_curvature(position_);
  count(step, level_.other_counts);
  outcome.settled = !outcome.recycled && proves(model, step, squared_radius, false);

  for (int attempt = 0; attempt < max_trials; ++attempt) {
    if (attempt > 0) step = solve(true);
    if (outcome.settled || step.length == 0) break;
    const Ref<Vec> offset = level_.moved(point.offset, 1, model.step());
    if (equal(offset, point.offset)) break;
    const bool outside = scaled && !(level_.metric.squared_norm(offset) <= squared_radius);

    position_.set_accuracy(step.multiplier, step.squared_norm);
    outcome.noise = slack(model, step);
    const Trial trial = outside ? Trial() : bent(model, step, evaluate(offset), squared_radius);
    if (trial.misfit - point.misfit <= sufficient * std::min(step.change, 0.0) + outcome.noise) {
      const double agreement = -step.change > outcome.noise ? (trial.misfit - point.misfit) / step.change : 1;
      if (agreement < poor_agreement) trusted = step.length / 2;
      if (agreement > good_agreement && step.damping > 0) trusted *= growth;
      take(trial, outcome);
      // Gauss-Newton is safer until it stops making headway, and after exact curvature has misled.
      const bool slow = outcome.decrease < slow_gain * std::abs(point.misfit);
      near_target_ = slow && (attempt == 0 || curvature == Curvature::safe);
      break;
    }
    if (level_.evaluator.stop_request() || step.length <= epsilon * model.gauge(squared_radius).offset) break;
    trusted = step.length / (attempt >= patient_trials ? hasty_cut : std::isfinite(trial.misfit) ? 4 : 2);
  }
  return retries_exactly(outcome) ? ball_step(squared_radius) : outcome;
}

std::optional<std::string> Newton::settle(double squared_radius) {
  StepModel* scaled = scaled_model(squared_radius);
  StepModel& model = scaled ? *scaled : surveyor();
  const Evaluator& evaluator = level_.evaluator;
  const auto solved = [&](Curvature curvature) {
    model.anchor(curvature);
    const long limit = evaluator.counts().products + products_of_a_proof;
    while (true) {
      const long before = evaluator.counts().products;
      const ModelStep step = model.solve_in_ball(squared_radius, infinity, false);
      const long after = evaluator.counts().products;
      if (step.converged || evaluator.stop_request() || after >= limit || after == before) return step;
    }
  };
  // Gauss-Newton resolves small curvatures, but overstates the gain where the residual stays large.
  const ModelStep step = solved(Curvature::gauss_newton);
  if (proves(model, step, squared_radius, true)) return std::nullopt;
  const double uncertainty = slack(model, step);
  if (evaluator.misfit() && !evaluator.convex()) {
    const ModelStep second = solved(evaluator.has_full_hessian() ? Curvature::full : Curvature::differenced);
    if (proves(model, second, squared_radius, true)) return std::nullopt;
  }
  const Gauge gauge = surveyor().gauge(squared_radius);
  const Iterate& point = position_.current();
  const bool rounding = step.blind > step.rounding || -step.change <= uncertainty ||
                        (!scaled && residual_is_rounding(position_, step, gauge));
  return text("At the misfit ", point.misfit, ", the residual is ", point.residual_norm,
              ", and Newton's model promises to gain ", std::abs(step.change), ".",
              rounding
                  ? " Rounding error is the limit: the problem is too ill-conditioned for this radius and "
                    "-ivanov_rtol."
                  : "");
}

Outcome Newton::penalty_step(const Request& request, double looseness, bool may_settle) {
  if (const auto outcome = quasi_newton_step(request, looseness)) return *outcome;
  const Curvature curvature = choose_curvature();
  Outcome outcome;
  propose(
      model_, curvature, [&] { return model_.solve(request, looseness); }, outcome);
  const Iterate point = position_.current();
  const ModelStep& step = outcome.model;
  count(step, level_.other_counts);
  if (may_settle && !outcome.recycled) {
    const auto evidence = weigh(position_, step, model_.gauge(infinity), false);
    outcome.settled = evidence && evidence->multiplier > 0;
    if (outcome.settled) return position_.vouch(*evidence), outcome;
  }
  const double slope = step.slope + step.multiplier * step.anchor_slope;
  const Ref<Vec> direction = model_.step();
  position_.set_accuracy(step.multiplier, step.squared_norm);

  double& fraction = outcome.fraction;
  for (int attempt = 0; attempt < max_trials; ++attempt) {
    const double length = fraction * step.length;
    if (length <= epsilon * point.norm()) break;
    const Trial trial = evaluate(level_.moved(point.offset, fraction, direction));
    const double rise = trial.misfit - point.misfit + step.penalty(fraction);
    if (rise <= sufficient * fraction * std::min(slope, 0.0) + slack(model_, step)) {
      take(trial, outcome);
      break;
    }
    if (level_.evaluator.stop_request()) break;
    // The minimum of the parabola through the merit's value, slope and trial value.
    const double minimum = -fraction * slope / (2 * (rise - fraction * slope));
    fraction *= std::isfinite(rise) ? std::clamp(minimum, shortest_retry, longest_retry) : longest_retry;
  }
  return retries_exactly(outcome) ? penalty_step(request, looseness, may_settle) : outcome;
}

}  // namespace ivanov
