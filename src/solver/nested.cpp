// Minimising at a fixed radius, and the nested rule that searches for the radius around it.
#include "solver/certify.hpp"

namespace ivanov {
namespace {

bool on_sphere(const Run& run, double squared_radius) {
  return run.current().squared_norm >= squared_radius * (1 - 1e-9);
}

/// Newton steps in one ball. Returns nothing if `good_enough` accepted a step before convergence.
std::optional<Reason> minimise_in_ball(Run& run, double squared_radius,
                                       const std::function<bool(const Outcome&)>& good_enough) {
  run.enter_ball(squared_radius);
  double best_residual = infinity;
  int idle = 0;
  while (!on_sphere(run, squared_radius) || !run.newton.stationary()) {
    run.check_budget();
    const Outcome outcome = run.newton.ball_step(squared_radius);
    if (outcome.interior) return Reason::interior;
    if (outcome.moved) run.record(outcome);
    if (const auto stop = run.level.evaluator.stop_request()) throw Stop{*stop, ""};
    if (outcome.moved && good_enough(outcome)) return std::nullopt;

    const bool headway = outcome.decrease > run.level.evaluator.value_error() ||
                         run.current().residual_norm < 0.9 * best_residual;
    best_residual = std::min(best_residual, run.current().residual_norm);
    idle = headway ? 0 : idle + 1;
    if (!outcome.moved || idle >= 5) {
      if (!run.newton.tighten()) return Reason::stalled;
      idle = 0;
    }
  }
  return Reason::boundary;
}

/// For a convex misfit, the target cannot lie closer than the gradient's line says.
double first_radius(const Run& run) {
  const Iterate& point = run.current();
  if (point.squared_norm > 0) return point.squared_norm;
  return point.gradient_norm > 0 ? std::pow((point.misfit - run.window().target()) / point.gradient_norm, 2)
                                 : 1;
}

/// Newton's step on r(rho), whose slope is -lambda / 2, kept inside the bracket.
double next_radius(const Run& run) {
  const Progress& progress = run.progress;
  const Iterate& point = run.current();
  const double newton = progress.radius + 2 * (point.misfit - run.window().target()) / point.multiplier;
  if (progress.radius_high == 0) return std::min(newton, 1e4 * progress.radius);
  if (newton > progress.radius_low && newton < progress.radius_high) return newton;
  return progress.radius_low > 0 ? std::sqrt(progress.radius_low * progress.radius_high)
                                 : progress.radius_high / 4;
}

}  // namespace

Reason solve_fixed(Run& run) {
  return *minimise_in_ball(run, *run.options.rho, [](const Outcome&) { return false; });
}

Reason solve_nested(Run& run) {
  Progress& progress = run.progress;
  // Away from the window, the model's predicted decrease stands in for the paper's eta.
  const auto good_enough = [&](const Outcome& outcome) {
    const double distance = run.window().distance(run.current().misfit);
    return !run.options.certify && distance > 0 && outcome.model.kind != SubproblemCase::interior &&
           outcome.model.damping == 0 &&
           -outcome.model.change <= std::max(0.01 * distance, std::min(run.options.eta, distance));
  };
  if (run.current().squared_norm == 0 && run.prior_fits()) return Reason::prior_fits;
  if (progress.radius == 0) progress.radius = first_radius(run);
  int futile = 0;
  double promised = 0;
  while (true) {
    const double before = run.current().misfit;
    const auto ending = minimise_in_ball(run, progress.radius, good_enough);
    const bool converged = ending && ending != Reason::stalled;
    const Window window = run.window();
    if (ending == Reason::interior && run.current().misfit > window.upper && examine_and_escape(run))
      continue;
    const double misfit = run.current().misfit;
    CurvePoint& entry = run.add_curve_point();
    if (window.contains(misfit)) return converged ? Reason::discrepancy : Reason::stalled;
    if (run.options.certify && converged) entry.lagrangian_min_eigenvalue = lagrangian_eigenvalue(run);

    if (misfit > window.upper) {
      // A larger ball that gives next to nothing, and far less than its slope promised, is futile.
      const double gain = before - misfit;
      futile = gain < 0.01 * window.distance(misfit) && gain < promised / 2 ? futile + 1 : 0;
      if (ending == Reason::interior || futile >= 3) return Reason::noise_unreachable;
      if (!on_sphere(run, progress.radius)) return futile > 0 ? Reason::noise_unreachable : Reason::stalled;
      progress.radius_low = progress.radius;
    } else {
      if (run.prior_fits()) return Reason::prior_fits;
      progress.radius_high = std::min(progress.radius, run.current().squared_norm);
    }
    if (progress.radius_high > 0 &&
        progress.radius_high - progress.radius_low <= 1e-8 * progress.radius_high) {
      throw Stop{Reason::stalled, "The misfit jumps across the window as the radius grows."};
    }
    run.check_budget();
    const double next = next_radius(run);
    promised = run.current().multiplier * (next - progress.radius) / 2;
    progress.radius = next;
    progress.max_length *= 2;
  }
}

}  // namespace ivanov
