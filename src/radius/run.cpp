#include "radius/run.hpp"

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

void Run::transfer(State& state) {
  state("step", steps_);
  position.transfer(state);
  newton.transfer(state);
  goal.transfer(state);
}

void Run::start(Vec offset) {
  if (!(offset && position.move_to(offset)) && !position.move_to(duplicate(level.layout))) {
    throw Stop{Reason::start_refused};
  }
  note_best();
}

bool Run::prior_fits() {
  if (current().offset && current().squared_norm == 0) return current().misfit <= window().upper;
  if (std::exchange(prior_tested_, true)) return false;
  const Ref<Vec> zero = duplicate(level.layout);
  const auto misfit = position.value_at(zero);
  return misfit && *misfit <= window().upper && position.move_to(zero);
}

void Run::enter_ball(double squared_radius) {
  if (current().squared_norm <= squared_radius * (1 + 1e-12)) return;
  const Ref<Vec> offset = copy_of(current().offset);
  check(VecScale(offset, std::sqrt(squared_radius / current().squared_norm)));
  start(offset);
}

void Run::check_budget() const {
  if (const auto reason = level.evaluator.stop_request()) throw Stop{*reason};
  if (steps_ >= options.max_it) throw Stop{Reason::max_iterations};
}

void Run::note_best() {
  if (!best_.offset || !goal.has_window() ||
      window().distance(current().misfit) <= window().distance(best_.misfit)) {
    best_ = current();
  }
}

void Run::record(const Outcome& outcome) {
  note_best();
  if (outcome.moved) ++steps_;
  Step& step = history_.emplace_back();
  step.step = steps_;
  step.level = index_;
  step.rho = current().squared_norm;
  step.lambda = current().multiplier;
  step.misfit = current().misfit;
  step.residual = current().residual_norm;
  step.step_length = outcome.fraction * outcome.model.length;
  step.full_hessian = outcome.full_hessian;
  step.nonconvex = outcome.model.nonconvex;
  step.relative_error = level.relative_error(current().offset);
  after_step();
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
