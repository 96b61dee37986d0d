#include "radius/run.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace ivanov {

Run::Run(Level& on_level, int level_index, std::optional<double> delta, const Options& with_options,
         const std::string& prefix, std::vector<Step>& history, std::vector<CurvePoint>& points)
    : level(on_level),
      options(with_options),
      position(level, options, prefix),
      newton(position),
      goal(delta, options),
      curve(points),
      index_(level_index),
      history_(history),
      at_last_curve_point_(level.counts()) {}

void Run::transfer(Memo& state) {
  state("step", steps_);
  state("least_misfit", least_misfit_);
  position.transfer(state);
  newton.transfer(state);
  goal.transfer(state);
}

void Run::start(Vec offset) {
  TermMisfit* terms = level.problem.model.linear ? level.evaluator.sum_of_terms() : nullptr;
  const auto objection = [&] { return terms ? terms->objection(level.evaluator.prediction()) : ""; };
  if (!offset || !position.move_to(offset)) {
    const std::string first = offset ? objection() : "";
    if (!position.move_to(position.centre())) throw Stop{Reason::start_refused, offset ? first : objection()};
  }
  note_best();
}

void Run::start_from_guess(Vec offset) {
  prior_tested_ = true;
  const double at_prior = position.value_at(position.centre()).value_or(infinity);
  const bool useless = at_prior <= window().upper ||
                       (level.evaluator.convex() && at_prior < position.value_at(offset).value_or(infinity));
  start(useless ? nullptr : offset);
}

bool Run::prior_fits() {
  if (goal.multiplier() > 0) return false;
  if (current().offset && current().central) return current().misfit <= window().upper;
  if (!std::exchange(prior_tested_, true)) {
    const auto misfit = position.value_at(position.centre());
    if (misfit && *misfit <= window().upper && position.move_to(position.centre())) return true;
  }
  // A nonlinear model may fit better elsewhere in a null space than at the centre.
  return current().offset && current().squared_norm == 0 && current().misfit <= window().upper;
}

void Run::enter_ball(double squared_radius) {
  if (current().squared_norm <= squared_radius * (1 + 1e-12)) return;
  // Where the model refuses a point, it may take one nearer to the centre.
  for (int trial = 0; !position.move_to(position.ball.confined(current().offset, squared_radius)); ++trial) {
    if (trial == most_trials) throw NotFinite("the model refuses every point on the way into a smaller ball");
    squared_radius = (squared_radius + position.ball.least_squared_norm) / 2;
  }
  note_best();
}

void Run::salvage() {
  LocalModel& model = newton.scanner();
  if (!level.evaluator.quadratic() || !current().offset || !model.posed_here()) return;
  Outcome outcome;
  Request request = request_at(model.last_multiplier());
  if (goal.multiplier() > 0 || window().upper > 0)
    request = {infinity, goal.multiplier(), 0, goal.target() - current().misfit};
  if (options.rho) request = {*options.rho};
  request.tolerance = [](const ModelStep&) { return 0.0; };
  outcome.model = model.solve_as_asked(request);
  outcome.length = outcome.model.length;
  outcome.moved =
      outcome.length > 0 && position.move_to(position.ball.moved(current().offset, 1, model.step()));
  if (outcome.moved) record(outcome);
}

void Run::redirect(std::optional<Window> window) {
  const Window before = goal.window();
  goal.redirect(window);
  if (!(goal.window() != before)) return;
  best_ = current();
  prior_tested_ = false;
}

void Run::start_afresh() {
  best_ = current();
  least_misfit_ = current().misfit;
  prior_tested_ = false;
}

void Run::flag_outliers(Vec flags) {
  position.flag_outliers(flags);
  start_afresh();
}

bool Run::restate_level() {
  if (!level.evaluator.counts_by_fit() || goal.multiplier() > 0) return false;
  // A level of zero, for a fit with no counts, would leave no window.
  const double delta = std::max(sum(level.evaluator.expected_terms(current().prediction)), 1e-3);
  if (std::abs(delta / *goal.stated() - 1) <= (options.tau - 1) / 5) return false;
  goal.restate(delta);
  best_ = current();
  return true;
}

void Run::check_requests() const {
  if (const auto reason = level.evaluator.stop_request()) throw Stop{*reason};
}

void Run::check_budget() const {
  check_requests();
  if (steps_ >= options.max_it) throw Stop{Reason::max_iterations};
}

void Run::note_best() {
  const Iterate& point = current();
  least_misfit_ = std::min(least_misfit_, point.misfit);
  const bool worse = goal.has_window() ? window().distance(point.misfit) > window().distance(best_.misfit)
                                       : options.rho && point.misfit > best_.misfit + point.noise;
  if (!best_.offset || !worse || level.ball.sharp()) best_ = point;
}

void Run::record(const Outcome& outcome) {
  note_best();
  if (outcome.moved) ++steps_;
  Step& step = history_.emplace_back();
  step.step = steps_;
  step.level = index_;
  step.rho = current().squared_norm;
  step.lambda = current().multiplier;
  step.misfit = current().misfit + current().discount;
  step.residual = current().residual_norm;
  step.step_length = outcome.length;
  step.full_hessian = outcome.full_hessian;
  step.nonconvex = outcome.model.nonconvex;
  step.relative_error = level.relative_error(current().offset);
  after_step(outcome);
}

void Run::jump_to(Vec offset) {
  const Iterate before = current();
  Outcome outcome;
  outcome.full_hessian = outcome.model.nonconvex = true;
  outcome.model.spent = 0;
  outcome.length = std::sqrt(position.ball.metric.squared_norm(displaced(offset, -1, before.offset)));
  outcome.moved = position.move_to(offset);
  outcome.decrease = before.misfit - current().misfit;
  ++level.other_counts.hard_cases;
  newton.set_max_length(outcome.length);
  record(outcome);
}

CurvePoint& Run::add_curve_point() {
  const Counts counts = level.counts();
  CurvePoint& point = curve.emplace_back();
  point.rho = current().squared_norm;
  point.lambda = current().multiplier;
  point.misfit = current().misfit;
  point.level = index_;
  point.subproblems = counts.subproblems - at_last_curve_point_.subproblems;
  point.nonconvex_subproblems = counts.nonconvex_subproblems - at_last_curve_point_.nonconvex_subproblems;
  point.relative_error = level.relative_error(current().offset);
  at_last_curve_point_ = counts;
  return point;
}

}  // namespace ivanov
