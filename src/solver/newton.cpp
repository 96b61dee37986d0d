#include "solver/newton.hpp"

#include "solver/accuracy.hpp"
#include "trs/curvature.hpp"

namespace ivanov {
namespace {

/// The share of the predicted decrease that a step must achieve.
constexpr double sufficient = 1e-3;
constexpr int max_trials = 40;

}  // namespace

Newton::Newton(Level& level, const Options& options, Progress& progress, const std::string& prefix)
    : level_(level),
      options_(options),
      prefix_(prefix),
      progress_(progress),
      engine_(make_engine(level.layout, level.metric, {options.trs_type, options.cache_size, prefix})),
      residual_(duplicate(level.layout)),
      step_(duplicate(level.layout)) {
  engine_->interrupted = [&level] { return level.evaluator.stop_request().has_value(); };
}

void Newton::accept(Vec offset, double misfit) {
  Iterate next{offset, nullptr, misfit};
  const Ref<Vec> gradient = duplicate(offset);
  level_.evaluator.gradient(gradient);
  const double outward = dot(gradient, offset);
  if (!std::isfinite(outward)) throw NotFinite("the gradient holds NaN or Inf");
  next.squared_norm = level_.metric.squared_norm(offset);
  if (outward < 0) {
    next.multiplier = -outward / next.squared_norm;
    check(VecAXPY(gradient, next.multiplier, level_.metric.image(offset)));
  }
  level_.metric.solve(gradient, residual_);
  next.residual_norm = std::sqrt(std::abs(dot(gradient, residual_)));
  next.gradient_norm = std::hypot(next.residual_norm, next.multiplier * std::sqrt(next.squared_norm));
  if (level_.evaluator.prediction()) next.prediction = copy_of(level_.evaluator.prediction());
  evaluations_ = level_.evaluator.counts().forward;
  current_ = next;
  anchored_ = false;
}

void Newton::take(Vec offset, double misfit, Outcome& outcome) {
  outcome.decrease = current_.misfit - misfit;
  accept(offset, misfit);
  outcome.moved = true;
  progress_.multiplier = outcome.model.multiplier;
}

bool Newton::move_to(Vec offset) {
  const auto misfit = value_at(offset);
  if (misfit) accept(offset, *misfit);
  return misfit.has_value();
}

void Newton::return_to_current() {
  if (!model_holds_current() && !move_to(current_.offset)) {
    throw NotFinite("the model refuses a point that it accepted before");
  }
}

void Newton::set_accuracy(double multiplier, double squared_norm) {
  const double share =
      progress_.gradient_scale > 0 ? multiplier * std::sqrt(squared_norm) / progress_.gradient_scale : 0;
  level_.evaluator.set_accuracy(inner_accuracy(options_.rtol, share, tightening_));
}

bool Newton::tighten() {
  if (!level_.evaluator.inexact() || tightening_ < 1e-4) return false;
  tightening_ *= 1e-3;
  progress_.max_length = 0;
  set_accuracy(current_.multiplier, current_.squared_norm);
  return move_to(current_.offset);
}

// A residual R leaves a convex misfit at most R^2 / (2 lambda) above its minimum, which eta bounds.
double Newton::rtol(double multiplier, double squared_norm) const {
  if (options_.eta == 0 || multiplier * squared_norm == 0) return options_.rtol;
  return std::min(options_.rtol, std::sqrt(2 * options_.eta / (multiplier * squared_norm)));
}

bool Newton::stationary() const {
  const double scale = current_.multiplier * std::sqrt(current_.squared_norm);
  return scale > 0 && current_.residual_norm <= rtol(current_.multiplier, current_.squared_norm) * scale;
}

Curvature Newton::choose_curvature() const {
  if (options_.hessian == HessianType::full || !level_.evaluator.misfit()) return Curvature::full;
  if (!progress_.near_target) return Curvature::safe;
  return options_.hessian == HessianType::automatic ? Curvature::full : Curvature::gauss_newton;
}

void Newton::anchor(Curvature curvature) {
  return_to_current();
  const Event::Scope scope(event_);
  Anchor anchor;
  anchor.product = level_.evaluator.hessian(curvature);
  anchor.semidefinite = level_.evaluator.semidefinite(curvature);
  anchor.same_matrix = ever_anchored_ && level_.evaluator.quadratic();
  anchor.point = current_.squared_norm > 0 ? current_.offset.get() : nullptr;
  anchor.residual = residual_;
  anchor.multiplier = current_.multiplier;
  anchor.negligible = std::max(0.01 * options_.rtol * current_.multiplier * std::sqrt(current_.squared_norm),
                               4 * epsilon * progress_.gradient_scale);
  if (progress_.multiplier > 0) anchor.preconditioner = preconditioner;
  anchor.expected_multiplier = progress_.multiplier;
  engine_->set_anchor(anchor);
  anchored_ = ever_anchored_ = true;
}

Request Newton::completed(Request request) const {
  request.rtol = options_.rtol;
  request.fill_hard_case = options_.hard_case;
  // A cap on the products of a step keeps progress lines and checkpoints coming.
  const long cached_products = level_.evaluator.quadratic() ? 200 : 500;
  request.max_products =
      options_.trs_type == SubproblemType::classic ? 100000 : std::max(request.max_products, cached_products);
  return request;
}

ModelStep Newton::solve(const Request& request, bool counts_as_new) {
  const Event::Scope scope(event_);
  const ModelStep step = engine_->solve(request);
  if (progress_.gradient_scale == 0)
    progress_.gradient_scale = std::max(current_.gradient_norm, step.centre_gradient);
  Counts& counts = level_.other_counts;
  const EngineCounts now = engine_->counts();
  counts.eigensolves += now.eigensolves - counted_.eigensolves;
  counts.restarts += now.restarts - counted_.restarts;
  counted_ = now;
  if (counts_as_new) {
    ++counts.subproblems;
    counts.nonconvex_subproblems += step.nonconvex ? 1 : 0;
    counts.hard_cases += step.kind == SubproblemCase::hard ? 1 : 0;
  }
  engine_->get_step(step_);
  return step;
}

/// The residual at which a subproblem is solved well enough.
double Newton::forcing(const ModelStep& step, double looseness) const {
  const double final = final_tolerance(step, rtol(step.multiplier, step.squared_norm));
  if (level_.evaluator.quadratic()) {
    if (step.multiplier > 0 || step.squared_norm == 0) return 0.9 * final;
    // Inside the ball, also ask that no point ten times as far out could lower the misfit by rtol.
    const double flat =
        options_.rtol * std::abs(current_.misfit + step.change) / (10 * std::sqrt(step.squared_norm));
    return std::min(0.9 * final, std::max(flat, epsilon * step.centre_gradient));
  }
  const double first = std::hypot(current_.residual_norm,
                                  (step.multiplier - current_.multiplier) * std::sqrt(current_.squared_norm));
  const double scale = step.multiplier * std::sqrt(step.squared_norm) + step.damping * step.length;
  // A share that falls with the residual keeps the convergence quadratic.
  const double share = std::min(0.1, first / std::max(scale > 0 ? scale : progress_.gradient_scale, 1e-300));
  if (scale == 0)
    return std::min(std::max(share, options_.rtol) * first, 0.1 * std::max(step.lowest, 0.0) * step.length);
  // Near a coarser level's solution the model is good, and preconditioned products converge fast.
  if (preconditioner) return std::max(0.5 * final, 0.2 * share * first);
  return std::max(0.5 * final, std::min(share * first, looseness * scale));
}

// In an ill-posed problem a small gradient alone proves little, so Newton's step must be tiny too.
bool Newton::at_interior_minimiser(const ModelStep& step) const {
  const double share = level_.evaluator.quadratic() ? options_.rtol : options_.rtol * options_.rtol;
  return step.converged && step.kind == SubproblemCase::interior && step.damping == 0 &&
         current_.gradient_norm <= options_.rtol * progress_.gradient_scale &&
         (step.length <= share * std::sqrt(current_.squared_norm) ||
          -step.change <= level_.evaluator.value_error());
}

// A subproblem's own Krylov space need not reach its negative curvature. This makes the count exact.
bool Newton::hides_negative_curvature() {
  const EigenvalueSearch search = {level_.evaluator.hessian(Curvature::full),
                                   0,
                                   true,
                                   options_.cache_size,
                                   prefix_,
                                   engine_->interrupted,
                                   200,
                                   true};
  const LowestEigenvalue lowest = lowest_eigenvalue(search, level_.metric, duplicate(step_));
  return lowest.value < -lowest.resolution;
}

Outcome Newton::ball_step(double squared_radius) {
  const Curvature curvature = choose_curvature();
  Outcome outcome;
  outcome.full_hessian = !level_.evaluator.semidefinite(curvature);
  Request request = completed({});
  request.squared_radius = squared_radius;
  request.tolerance = [&](const ModelStep& step) { return forcing(step, 0.1); };
  anchor(curvature);
  const double before = current_.misfit;
  const double noise = level_.evaluator.value_error();

  for (int trial = 0; trial < max_trials; ++trial) {
    request.max_length = progress_.max_length > 0 ? progress_.max_length : infinity;
    const ModelStep& model = outcome.model = solve(request, trial == 0);
    if (trial == 0 && options_.certify && outcome.full_hessian && !model.nonconvex &&
        hides_negative_curvature()) {
      outcome.model.nonconvex = true;
      ++level_.other_counts.nonconvex_subproblems;
    }
    outcome.interior = trial == 0 && at_interior_minimiser(model);
    if (outcome.interior || model.length <= epsilon * std::sqrt(current_.squared_norm)) break;

    set_accuracy(model.multiplier, model.squared_norm);
    const Ref<Vec> offset = proposal();
    const auto misfit = value_at(offset);
    if (misfit && *misfit - before <= sufficient * std::min(model.change, 0.0) + noise) {
      const double agreement = -model.change > noise ? (*misfit - before) / model.change : 1;
      if (agreement < 0.25) progress_.max_length = model.length / 2;
      if (agreement > 0.75 && model.damping > 0) progress_.max_length *= 3;
      take(offset, *misfit, outcome);
      // Gauss-Newton is safer until it stops making headway, and after exact curvature has misled.
      const bool slow = outcome.decrease < 0.2 * std::abs(before);
      progress_.near_target = slow && (trial == 0 || curvature == Curvature::safe);
      break;
    }
    if (level_.evaluator.stop_request()) break;
    progress_.max_length = model.length / (misfit ? 4 : 2);
    // The model now holds another point. The cache suffices for a shorter step; the classic solver has none.
    if (options_.trs_type == SubproblemType::cached) {
      request.max_products = 0;
    } else {
      return_to_current();
    }
  }
  return outcome;
}

Outcome Newton::penalty_step(Request request, double looseness) {
  const Curvature curvature = choose_curvature();
  Outcome outcome;
  outcome.full_hessian = !level_.evaluator.semidefinite(curvature);
  request.tolerance = [&](const ModelStep& step) { return forcing(step, looseness); };
  anchor(curvature);
  const ModelStep& model = outcome.model = solve(completed(request), true);
  const double slope = model.slope + model.multiplier * model.anchor_slope;
  set_accuracy(model.multiplier, model.squared_norm);

  double& fraction = outcome.fraction;
  for (int trial = 0; trial < max_trials; ++trial) {
    const double length = fraction * model.length;
    if (length <= epsilon * std::sqrt(current_.squared_norm)) break;
    const Ref<Vec> offset = displaced(current_.offset, fraction, step_);
    const auto misfit = value_at(offset);
    const double penalty = model.multiplier * (fraction * model.anchor_slope + length * length / 2);
    const double rise = misfit ? *misfit - current_.misfit + penalty : infinity;
    if (misfit && rise <= sufficient * fraction * std::min(slope, 0.0) + level_.evaluator.value_error()) {
      take(offset, *misfit, outcome);
      break;
    }
    if (level_.evaluator.stop_request()) break;
    // The minimum of the parabola through the merit's value, slope and trial value.
    fraction *= misfit ? std::clamp(-fraction * slope / (2 * (rise - fraction * slope)), 0.1, 0.5) : 0.5;
  }
  return outcome;
}

ModelStep Newton::predict(Request request) {
  if (!anchored_) anchor(Curvature::full);
  request.tolerance = [&](const ModelStep& step) { return forcing(step, 0); };
  request.max_products = 2000;
  return solve(completed(request), true);
}

}  // namespace ivanov
