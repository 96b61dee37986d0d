// The coupled rule: each subproblem moves the radius to where its model predicts the target misfit.
#include "radius/rule.hpp"

namespace ivanov {
namespace {

// How far a step trusts a model that is not exact.
/// It aims at no less than this share of the misfit.
constexpr double least_kept = 0.05;
/// The safe curvature of other misfits than squares overstates them, and may promise only half.
constexpr double least_kept_if_overstated = 0.6;
/// lambda falls at most this much in a step,
constexpr double most_fall = 30;
/// and rises at most this much.
constexpr double most_rise = 1e3;
/// After a shortened step it may at most halve near the target, and far from it rises by up to this.
constexpr double most_forced_rise = 100;
// The first lambda, relative to the highest curvature: from a cold start, and from one near the target.
constexpr double least_cold_ratio = 1e-4;
constexpr double least_warm_ratio = 1e-8;
/// A smaller multiplier is lost in rounding.
constexpr double least_ratio = 1e-14;

// Multiples of the target: a start below the first is warm, and below the second exact curvature pays.
constexpr double warm_misfit = 20;
constexpr double near_misfit = 2;
/// Far from the target, a rough solution of the subproblem is as good as an exact one.
constexpr double rough = 0.5;
/// The longest that Gauss-Newton stands in for exact curvature that has misled, in steps.
constexpr int most_distrust = 16;

// Headway is a fall to these shares: of the distance to the window, the relative residual, or |d|^2.
constexpr double distance_headway = 0.98;
constexpr double residual_headway = 0.9;
constexpr double norm_headway = 0.998;
/// After this many steps without it, the nested rule is the better bet.
constexpr int patience = 6;

/// Counts the steps since the run last came closer to the window, or near it to a stationary or smaller x.
class Headway {
 public:
  int idle_steps(const Iterate& point, const Window& window) {
    const double distance = window.distance(point.misfit);
    const double residual = point.residual_norm / (point.multiplier * point.norm());
    const bool closer = distance < distance_headway * distance_;
    const bool near = distance <= window.upper - window.lower;
    const bool better = near && (residual < residual_headway * residual_ ||
                                 point.squared_norm < norm_headway * squared_norm_);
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

class CoupledRule : public Rule {
 public:
  explicit CoupledRule(Run& run) : run_(run), least_multiplier_(run.newton.multiplier() / most_fall) {}

  const char* name() const override { return "coupled"; }
  Finding solve() override;
  void transfer(State& state) override { state("least_multiplier", least_multiplier_); }

 private:
  /// An exact model goes to the target at once. Any other is trusted only so far.
  bool exact() const { return run_.level.evaluator.quadratic() && !run_.goal.eta_pending(); }
  Request plan() const;

  Run& run_;
  double least_multiplier_;  ///< The least that the next step may take.
};

Request CoupledRule::plan() const {
  const double misfit = run_.current().misfit;
  double target = run_.window().target();
  Request request;
  request.min_multiplier_ratio = least_ratio;
  if (!exact()) {
    const bool warm = run_.current().squared_norm > 0 && misfit < warm_misfit * target;
    const Misfit* distance = run_.level.evaluator.misfit();
    const bool overstated = distance && !distance->quadratic() && !run_.newton.near_target();
    target = std::max(target, (overstated ? least_kept_if_overstated : least_kept) * misfit);
    request.min_multiplier = least_multiplier_;
    if (run_.newton.multiplier() > 0) {
      request.max_multiplier = most_rise * run_.newton.multiplier();
    } else {
      request.min_multiplier_ratio = warm ? least_warm_ratio : least_cold_ratio;
    }
  }
  request.target = target - misfit;
  return request;
}

Finding CoupledRule::solve() {
  const Iterate& point = run_.current();
  Headway headway;
  // Each time exact curvature misleads, Gauss-Newton takes over for twice as long.
  int distrust = 1;
  int safe_steps = 0;
  while (!run_.window().contains(point.misfit) || !run_.position.stationary()) {
    if (point.squared_norm == 0 && run_.prior_fits()) return {Found::prior};
    if (point.gradient_norm == 0) return {};
    run_.check_budget();
    const bool near = point.misfit <= near_misfit * run_.window().target();
    const bool was_exact = exact();
    run_.newton.set_near_target(near && safe_steps == 0);
    const Outcome outcome = run_.newton.penalty_step(plan(), near ? careful : rough);
    const ModelStep& model = outcome.model;
    if (outcome.moved) {
      const double rise = near ? 0.5 : std::min(0.5 / outcome.fraction, most_forced_rise);
      least_multiplier_ = model.multiplier * (outcome.fraction == 1 ? 1 / most_fall : rise);
      run_.record(outcome);
    }
    if (const auto stop = run_.level.evaluator.stop_request()) throw Stop{*stop};

    const bool misled =
        run_.newton.near_target() && (outcome.fraction < 1 || (model.nonconvex && !model.on_target));
    safe_steps =
        misled ? std::exchange(distrust, std::min(2 * distrust, most_distrust)) : std::max(safe_steps - 1, 0);
    if (point.misfit <= run_.window().lower && !model.on_target && run_.prior_fits()) return {Found::prior};

    const int idle = headway.idle_steps(point, run_.window());
    if (was_exact && point.misfit > run_.window().upper && !model.on_target) {
      if (model.converged || !outcome.moved || idle >= patience / 2) return {Found::floor};
    } else if (outcome.moved ? idle >= patience && (model.converged || !was_exact) : !run_.newton.tighten()) {
      return {};
    }
  }
  return {Found::sphere};
}

}  // namespace

std::unique_ptr<Rule> make_coupled_rule(Run& run) { return std::make_unique<CoupledRule>(run); }

}  // namespace ivanov
