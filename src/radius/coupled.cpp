// The coupled rule: each subproblem moves the radius to where its model predicts the target misfit.
#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "petsc/text.hpp"
#include "radius/rule.hpp"
#include "radius/scan.hpp"

namespace ivanov {
namespace {

/// The safe curvature of other misfits than squares overstates them, so a step aims no lower than this share.
constexpr double least_kept_if_overstated = 0.6;
/// lambda falls at most this much in a step, and rises at most by its square.
constexpr double most_fall = 30;
/// The least first lambda, relative to the highest curvature. From a start near the target, it is the square.
constexpr double least_first_ratio = 1e-4;
/// Below this multiple of the target, exact curvature pays.
constexpr double near_misfit = 2;
/// Far from the target, a rough solution of the subproblem is as good as an exact one.
constexpr double rough = 0.5;
/// An aim is met within this share of its multiplier.
constexpr double aim_share = 0.1;

/// Counts the steps since the run last came closer to the window, or near it to a stationary or smaller x.
/// Along a curved valley, steps trade misfit for norm, so any point that no earlier one beats in both also
/// counts.
class Headway {
 public:
  int idle() const { return idle_; }
  void note(const Iterate& point, const Goal& goal, double rtol, bool curved) {
    const Window window = goal.has_window() ? goal.window() : Window{-infinity, infinity};
    const double distance = window.distance(point.misfit);
    const double residual = point.residual_norm / (point.multiplier * point.norm());
    // The squared norm that the point would have at the target, as dr/drho = -lambda/2, or else the merit.
    const double radius = goal.has_window()
                              ? point.squared_norm + 2 * (point.misfit - goal.target()) / point.multiplier
                              : point.squared_norm + 2 * point.misfit / goal.multiplier();
    const bool closer = distance < (1 - 2 * slight_share) * distance_;
    const bool near = distance <= window.upper - window.lower;
    const bool smaller = near && radius + slight_share * rtol * point.squared_norm < radius_;
    const bool steadier = near && residual < residual_headway * residual_;
    if (closer) distance_ = distance;
    if (smaller) radius_ = radius;
    if (closer || smaller || steadier) residual_ = residual;
    const bool unbeaten =
        curved && goal.has_window() && admits(std::max(point.misfit, window.upper), point.squared_norm, rtol);
    idle_ = closer || smaller || steadier || unbeaten ? 0 : idle_ + 1;
  }
  void transfer(Memo& state) {
    state("headway_distance", distance_);
    state("headway_residual", residual_);
    state("headway_radius", radius_);
    auto count = static_cast<int>(filter_.size());
    state("headway_points", count);
    filter_.resize(std::clamp(count, 0, static_cast<int>(state.values.size() + filter_.size())));
    for (std::size_t i = 0; i < filter_.size(); ++i) {
      state(text("headway_misfit_", i), filter_[i].first);
      state(text("headway_norm_", i), filter_[i].second);
    }
    state("idle_steps", idle_);
  }

 private:
  /// Fletcher and Leyffer's filter.
  bool admits(double misfit, double squared_norm, double rtol) {
    for (const auto& [other_misfit, other_norm] : filter_) {
      if (misfit >= (1 - 2 * slight_share) * other_misfit && squared_norm >= (1 - rtol) * other_norm)
        return false;
    }
    filter_.emplace_back(misfit, squared_norm);
    return true;
  }

  std::vector<std::pair<double, double>> filter_;
  double distance_ = infinity;
  double residual_ = infinity;
  double radius_ = infinity;
  int idle_ = 0;
};

class CoupledRule : public Rule {
 public:
  explicit CoupledRule(Run& run) : run_(run), least_multiplier_(run.newton.multiplier() / most_fall) {}

  Finding solve() override;
  void transfer(Memo& state) override {
    state("least_multiplier", least_multiplier_);
    state("distrust", distrust_);
    state("safe_steps", safe_steps_);
    headway_.transfer(state);
  }
  void window_moved() override {
    headway_ = {};
    // The scan that chose an aim has done most of a Gauss-Newton step's work.
    if (run_.goal.multiplier() > 0 && run_.level.evaluator.squares()) safe_steps_ = std::max(safe_steps_, 1);
  }

 private:
  bool in_window() const { return !run_.goal.has_window() || run_.window().contains(run_.current().misfit); }
  bool at_multiplier() const;
  bool is_near() const;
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

/// Whether the point is a minimiser, and for the goal's multiplier if it has one.
bool CoupledRule::at_multiplier() const {
  const Goal& goal = run_.goal;
  if (goal.multiplier() == 0) return run_.position.stationary();
  if (run_.position.minimises_for(goal.multiplier())) return true;
  const double ratio = run_.position.proven_multiplier() / goal.multiplier();
  const double lower = goal.window().lower;
  const bool at_edge = goal.has_window() && run_.current().misfit - lower <= 2 * (goal.target() - lower);
  return goal.has_level() && ratio >= 1 - aim_share && (ratio <= 1 + aim_share || at_edge);
}

bool CoupledRule::is_near() const {
  const Goal& goal = run_.goal;
  if (goal.has_level() && run_.current().misfit <= near_misfit * goal.window().target()) return true;
  const double multiplier = run_.newton.multiplier();
  return !goal.has_window() && multiplier > 0 && multiplier <= near_misfit * goal.multiplier();
}

/// An exact model goes to the target at once. Any other is trusted only so far.
Request CoupledRule::plan() const {
  const double misfit = run_.current().misfit;
  const double target = run_.goal.target();
  // The library's own misfits are positive.
  const bool has_scale = run_.goal.has_level() ||
                         (run_.level.evaluator.has_factors() && !run_.level.problem.misfit && misfit > 0);
  Request request;
  if (has_scale) request.target = std::max(target, least_visible_share * misfit) - misfit;
  request.min_multiplier = run_.goal.multiplier();
  request.min_multiplier_ratio = least_ratio;
  if (run_.exact() && run_.goal.has_window()) return request;
  if (run_.exact()) return request_at(run_.goal.multiplier());

  const bool warm = !run_.current().central && least_kept * misfit < std::max(target, run_.window().lower);
  const Misfit* distance = run_.level.evaluator.misfit();
  const bool overstated = distance && !distance->quadratic() && !run_.newton.near_target();
  request.value = misfit;
  if (has_scale) request.least_share = overstated ? least_kept_if_overstated : least_kept;
  request.min_multiplier = std::max(request.min_multiplier, least_multiplier_);
  if (run_.newton.multiplier() > 0) {
    request.max_multiplier = most_fall * most_fall * run_.newton.multiplier();
  } else {
    request.min_multiplier_ratio = least_first_ratio * (warm ? least_first_ratio : 1);
  }
  return request;
}

double CoupledRule::looseness(bool near) const {
  const Iterate& point = run_.current();
  if (!near) return rough;
  // Where the misfit hardly depends on lambda, loose solves move lambda to and fro, and gain nothing.
  const bool circling = headway_.idle() > 0 && in_window() && point.multiplier > 0;
  return careful * (circling ? std::min(1.0, point.residual_norm / (point.multiplier * point.norm())) : 1);
}

/// Sets how far the next step is trusted.
void CoupledRule::learn(const Outcome& outcome, bool near) {
  const ModelStep& model = outcome.model;
  if (outcome.moved) {
    // After a shortened step lambda may at most halve near the target, and far from it must rise.
    const double rise = near ? 0.5 : std::min(0.5 / outcome.fraction, most_fall);
    // A whole step with a multiplier above all curvature ends near the prior, however far above it was.
    least_multiplier_ = outcome.fraction == 1 ? std::min(model.multiplier / most_fall, model.highest)
                                              : model.multiplier * rise;
  }
  const bool misled =
      run_.newton.near_target() && (outcome.fraction < 1 || (model.nonconvex && !model.on_target));
  safe_steps_ = misled ? std::exchange(distrust_, 2 * distrust_) : std::max(safe_steps_ - 1, 0);
}

Finding CoupledRule::solve() {
  const Iterate& point = run_.current();
  const Goal& goal = run_.goal;
  while (!in_window() || !at_multiplier()) {
    if (point.central && run_.prior_fits()) return {Found::prior};
    if (run_.wants_pause()) return {Found::pause};
    const bool above = goal.has_window() && point.misfit > run_.window().upper;
    if (above && (point.gradient_norm == 0 || (goal.multiplier() > 0 && at_multiplier()))) return {};
    run_.check_budget();
    const bool near = is_near();
    const bool exact = run_.exact();
    run_.newton.set_near_target(near && safe_steps_ == 0);
    const bool unhindered = goal.multiplier() == 0 || exact || least_multiplier_ <= goal.multiplier();
    const long products = run_.level.subspace->products();
    const Outcome outcome = run_.newton.step(plan(), looseness(near), in_window() && unhindered);
    if (outcome.settled) break;
    learn(outcome, near);
    headway_.note(point, goal, run_.options.rtol, !run_.level.evaluator.convex());
    if (outcome.moved) run_.record(outcome);
    run_.check_requests();
    const ModelStep& model = outcome.model;
    // For a start, a short step will do. The residual that it leaves lies along large curvatures.
    const bool whole = outcome.moved && outcome.fraction == 1 && model.on_target && model.converged;
    if (run_.level.ball.regulariser && whole && !exact && outcome.length <= starting_rtol * point.norm())
      run_.position.mark_optimal({model.multiplier, 0, outcome.length / point.norm()});
    if (point.misfit <= goal.target() && !model.on_target && run_.prior_fits()) return {Found::prior};

    // An exact model that has spent all its products on the way to the target only lacks more.
    const bool cut_off =
        !model.converged && 2 * (run_.level.subspace->products() - products) > products_of_a_step;
    const bool under_way = exact && (model.on_target || goal.multiplier() > 0) && cut_off;
    // An aim inside the window is not worth a struggle, as the window's middle will do.
    const bool optional = goal.has_window() && goal.multiplier() > 0 && !run_.level.evaluator.convex();
    const bool idle = headway_.idle() >= (optional ? 2 : patience) && !under_way;
    if (optional && (model.nonconvex || idle)) return {};
    // The guard may ask to see each point of an exact model, and learns nothing from idle ones.
    if ((outcome.moved && !idle) || (run_.wants_pause() && !(exact && idle))) continue;
    // Without a window no nested rule comes after, so recycled steps that are idle give way to exact ones
    // here.
    const bool retries = !outcome.moved || (outcome.recycled && !goal.has_window());
    if (!retries || !run_.newton.tighten()) return {};
    if (outcome.moved) headway_ = {};
  }
  return {Found::sphere};
}

}  // namespace

std::unique_ptr<Rule> make_coupled_rule(Run& run) { return std::make_unique<CoupledRule>(run); }

}  // namespace ivanov
