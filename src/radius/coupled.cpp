// The coupled rule: each subproblem moves the radius to where its model predicts the target misfit.
#include <algorithm>
#include <memory>
#include <utility>

#include "radius/rule.hpp"
#include "radius/survey.hpp"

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
constexpr double least_ratio = 1e-26;

// Multiples of the target: a start below the first is warm, and below the second exact curvature pays.
constexpr double warm_misfit = 20;
constexpr double near_misfit = 2;
/// Far from the target, a rough solution of the subproblem is as good as an exact one.
constexpr double rough = 0.5;
/// In the window, a step after an idle one cuts the residual to this share, whatever it does to lambda.
constexpr double finishing = 0.1;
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
  bool idle() const { return idle_ > 0; }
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
  void transfer(Memo& state) override { state("least_multiplier", least_multiplier_); }
  void window_moved() override { headway_ = {}; }

 private:
  Request plan() const;
  double looseness(bool near) const;
  void learn(const Outcome& outcome, bool near);

  Run& run_;
  double least_multiplier_;  ///< The least that the next step may take.
  Headway headway_;
  // Each time exact curvature misleads, Gauss-Newton takes over for twice as many steps.
  int distrust_ = 1;
  int safe_steps_ = 0;
};

/// An exact model goes to the target at once. Any other is trusted only so far.
Request CoupledRule::plan() const {
  const double misfit = run_.current().misfit;
  const double target = run_.window().target();
  Request request;
  request.target = std::max(target, least_visible_share * misfit) - misfit;
  request.min_multiplier_ratio = least_ratio;
  if (run_.exact()) return request;

  const bool warm = !run_.current().central && misfit < warm_misfit * target;
  const Misfit* distance = run_.level.evaluator.misfit();
  const bool overstated = distance && !distance->quadratic() && !run_.newton.near_target();
  request.value = misfit;
  request.least_share = overstated ? least_kept_if_overstated : least_kept;
  request.min_multiplier = least_multiplier_;
  if (run_.newton.multiplier() > 0) {
    request.max_multiplier = most_rise * run_.newton.multiplier();
  } else {
    request.min_multiplier_ratio = warm ? least_warm_ratio : least_cold_ratio;
  }
  return request;
}

double CoupledRule::looseness(bool near) const {
  const Iterate& point = run_.current();
  if (!near) return rough;
  // Where the misfit hardly depends on lambda, loose solves move lambda to and fro, and gain nothing.
  const bool circling = headway_.idle() && run_.window().contains(point.misfit) && point.multiplier > 0;
  return circling ? std::min(careful, finishing * point.residual_norm / (point.multiplier * point.norm()))
                  : careful;
}

/// Sets how far the next step is trusted.
void CoupledRule::learn(const Outcome& outcome, bool near) {
  const ModelStep& model = outcome.model;
  if (outcome.moved) {
    const double rise = near ? 0.5 : std::min(0.5 / outcome.fraction, most_forced_rise);
    // A whole step with a multiplier above all curvature ends near the prior, however far above it was.
    least_multiplier_ = outcome.fraction == 1 ? std::min(model.multiplier / most_fall, model.highest)
                                              : model.multiplier * rise;
  }
  const bool misled =
      run_.newton.near_target() && (outcome.fraction < 1 || (model.nonconvex && !model.on_target));
  safe_steps_ = misled ? std::exchange(distrust_, std::min(2 * distrust_, most_distrust))
                       : std::max(safe_steps_ - 1, 0);
}

Finding CoupledRule::solve() {
  const Iterate& point = run_.current();
  while (!run_.window().contains(point.misfit) || !run_.position.stationary()) {
    if (point.central && run_.prior_fits()) return {Found::prior};
    if (run_.wants_pause()) return {Found::pause};
    if (point.gradient_norm == 0 && point.misfit > run_.window().upper) return {};
    run_.check_budget();
    const bool near = point.misfit <= near_misfit * run_.window().target();
    const bool exact = run_.exact();
    run_.newton.set_near_target(near && safe_steps_ == 0);
    const bool inside = run_.window().contains(point.misfit);
    const Outcome outcome = run_.newton.penalty_step(plan(), looseness(near), inside);
    if (outcome.settled) break;
    learn(outcome, near);
    if (outcome.moved) run_.record(outcome);
    run_.check_requests();
    const ModelStep& model = outcome.model;
    if (point.misfit <= run_.window().lower && !model.on_target && run_.prior_fits()) return {Found::prior};

    // An exact model that is on its way to the target only lacks products.
    const bool under_way = exact && model.on_target && !model.converged;
    const bool idle = headway_.idle_steps(point, run_.window()) >= patience && !under_way;
    if ((outcome.moved && !idle) || run_.wants_pause()) continue;
    if (outcome.moved || !run_.newton.tighten()) return {};
  }
  return {Found::sphere};
}

}  // namespace

std::unique_ptr<Rule> make_coupled_rule(Run& run) { return std::make_unique<CoupledRule>(run); }

}  // namespace ivanov
