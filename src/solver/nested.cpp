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

/// Newton's step on r(rho), whose slope is -lambda / 2, kept inside the bracket. From above it is often
/// useless, and with no lower end to the bracket the radius then shrinks by `shrink`.
double next_radius(const Run& run, double shrink) {
  const Progress& progress = run.progress;
  const Iterate& point = run.current();
  const double newton = progress.radius + 2 * (point.misfit - run.window().target()) / point.multiplier;
  if (progress.radius_high == 0) return std::min(newton, 1e4 * progress.radius);
  if (newton > std::max(progress.radius_low, shrink * progress.radius_high) && newton < progress.radius_high)
    return newton;
  return progress.radius_low > 0 ? std::sqrt(progress.radius_low * progress.radius_high)
                                 : shrink * progress.radius_high;
}

/// Whether a radius outside the window has had enough steps.
class Enough {
 public:
  explicit Enough(const Run& run) : run_(run) {}

  bool operator()(const Outcome& outcome) {
    const Window window = run_.window();
    const double distance = window.distance(run_.current().misfit);
    crawl_ = outcome.decrease < 1e-3 * distance ? crawl_ + 1 : 0;
    if (crawl_ >= 8) return true;
    if (run_.options.certify || distance == 0) return false;
    // Any point below the window proves the ball too large.
    if (run_.current().misfit <= window.lower) return true;
    // Above it, the model's predicted decrease stands in for the paper's eta.
    const ModelStep& model = outcome.model;
    return model.kind != SubproblemCase::interior && model.damping == 0 &&
           -model.change <= std::max(0.01 * distance, std::min(run_.options.eta, distance));
  }

 private:
  const Run& run_;
  int crawl_ = 0;
};

}  // namespace

Reason solve_fixed(Run& run) {
  return *minimise_in_ball(run, *run.options.rho, [](const Outcome&) { return false; });
}

Reason solve_nested(Run& run) {
  Progress& progress = run.progress;
  if (run.current().squared_norm == 0 && run.prior_fits()) return Reason::prior_fits;
  if (progress.radius == 0) progress.radius = first_radius(run);
  int futile = 0;
  double promised = infinity;
  double shrink = 0.9;
  int too_large = 0;
  while (true) {
    const double before = run.current().misfit;
    const auto ending = minimise_in_ball(run, progress.radius, Enough(run));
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
      const bool inside = !on_sphere(run, progress.radius);
      if (ending == Reason::interior || futile >= 3 || (inside && (ending || futile > 0))) {
        const bool never_reached = run.best().misfit > window.upper && progress.radius_high == 0;
        return never_reached && (converged || futile > 0) ? Reason::noise_unreachable : Reason::stalled;
      }
      if (inside) continue;
      progress.radius_low = progress.radius;
      too_large = 0;
    } else {
      if (run.prior_fits()) return Reason::prior_fits;
      shrink = std::max(shrink * shrink, 0.01);
      progress.radius_high = std::min(progress.radius, run.current().squared_norm);
      // A misfit that was too high proves nothing once the run has found a better valley.
      if (++too_large >= 2) progress.radius_low *= std::pow(progress.radius_low / progress.radius_high, 7);
    }
    if (progress.radius_high > 0 &&
        progress.radius_high - progress.radius_low <= 1e-8 * progress.radius_high) {
      throw Stop{Reason::stalled, "The misfit jumps across the window as the radius grows."};
    }
    run.check_budget();
    const double next = next_radius(run, shrink);
    promised =
        run.current().multiplier > 0 ? run.current().multiplier * (next - progress.radius) / 2 : infinity;
    progress.radius = next;
    progress.max_length *= 2;
  }
}

}  // namespace ivanov
