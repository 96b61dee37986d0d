// The coupled rule: each subproblem moves the radius to where its model predicts the target misfit.
#include "solver/run.hpp"

namespace ivanov {
namespace {

/// An exact model goes to the target at once. Any other is trusted only so far.
bool exact(const Run& run) { return run.level.evaluator.quadratic() && !run.progress.eta_pending; }

Request plan(const Run& run) {
  const double misfit = run.current().misfit;
  const Progress& progress = run.progress;
  double target = run.window().target();
  Request request;
  request.min_multiplier_ratio = 1e-14;  // A smaller multiplier is lost in rounding.
  if (!exact(run)) {
    const bool warm = run.current().squared_norm > 0 && misfit < 20 * target;
    // The safe curvature of other misfits than squares overstates them, and may promise only half.
    const Misfit* distance = run.level.evaluator.misfit();
    const bool overstated = distance && !distance->quadratic() && !progress.near_target;
    target = std::max(target, (overstated ? 0.6 : 0.05) * misfit);
    request.min_multiplier = progress.least_multiplier;
    if (progress.multiplier > 0) {
      request.max_multiplier = 1e3 * progress.multiplier;
    } else {
      request.min_multiplier_ratio = warm ? 1e-8 : 1e-4;
    }
  }
  request.target = target - misfit;
  return request;
}

/// Counts the steps since the run last came closer to the window, or near it to a stationary or smaller x.
class Headway {
 public:
  int idle_steps(const Iterate& point, const Window& window) {
    const double distance = window.distance(point.misfit);
    const double residual = point.residual_norm / (point.multiplier * std::sqrt(point.squared_norm));
    const bool closer = distance < 0.98 * distance_;
    const bool near = distance <= window.upper - window.lower;
    const bool better = near && (residual < 0.9 * residual_ || point.squared_norm < 0.998 * squared_norm_);
    if (closer) distance_ = distance;
    if (closer || better) residual_ = residual;
    if (near) squared_norm_ = std::min(squared_norm_, point.squared_norm);
    return idle_ = closer || better ? 0 : idle_ + 1;
  }

 private:
  double distance_ = infinity;
  double residual_ = infinity;
  double squared_norm_ = infinity;
  int idle_ = 0;
};

}  // namespace

std::optional<Reason> solve_coupled(Run& run) {
  Progress& progress = run.progress;
  Headway headway;
  // Each time exact curvature misleads, Gauss-Newton takes over for twice as long.
  int distrust = 1;
  int safe_steps = 0;
  while (!run.window().contains(run.current().misfit) || !run.newton.stationary()) {
    if (run.current().squared_norm == 0 && run.prior_fits()) return Reason::prior_fits;
    if (run.current().gradient_norm == 0) return std::nullopt;
    run.check_budget();
    const bool near = run.current().misfit <= 2 * run.window().target();
    const bool was_exact = exact(run);
    progress.near_target = near && safe_steps == 0;
    const Outcome outcome = run.newton.penalty_step(plan(run), near ? 0.1 : 0.5);
    const ModelStep& model = outcome.model;
    if (outcome.moved) {
      // After a shortened step the multiplier may at most halve, and far from the target it may not fall.
      const double rise = near ? 0.5 : std::min(0.5 / outcome.fraction, 100.0);
      progress.least_multiplier = model.multiplier * (outcome.fraction == 1 ? 1.0 / 30 : rise);
      run.record(outcome);
    }
    if (const auto stop = run.level.evaluator.stop_request()) return stop;

    const bool misled =
        progress.near_target && (outcome.fraction < 1 || (model.nonconvex && !model.on_target));
    safe_steps = misled ? std::exchange(distrust, std::min(2 * distrust, 16)) : std::max(safe_steps - 1, 0);
    if (run.current().misfit <= run.window().lower && !model.on_target && run.prior_fits())
      return Reason::prior_fits;

    const int idle = headway.idle_steps(run.current(), run.window());
    if (was_exact && run.current().misfit > run.window().upper && !model.on_target) {
      if (model.converged || !outcome.moved || idle >= 3) return Reason::noise_unreachable;
    } else if (outcome.moved ? idle >= 6 && (model.converged || !was_exact) : !run.newton.tighten()) {
      return std::nullopt;
    }
  }
  return Reason::discrepancy;
}

}  // namespace ivanov
