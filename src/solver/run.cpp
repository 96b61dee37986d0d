#include "solver/run.hpp"

#include "solver/certify.hpp"

namespace ivanov {
namespace {

Reason apply_rule(Run& run) {
  std::string& method = run.progress.method;
  if (method == "fixed") return solve_fixed(run);
  if (method == "lcurve") return solve_lcurve(run);
  if (method == "coupled") {
    if (const auto reason = solve_coupled(run)) return *reason;
    method = "nested";
    if (run.best().offset != run.current().offset) run.newton.move_to(run.best().offset);
  }
  return solve_nested(run);
}

}  // namespace

Run::Run(Level& on_level, const Options& with_options, const std::string& options_prefix, Progress& state,
         Summary& record)
    : level(on_level),
      options(with_options),
      prefix(options_prefix),
      progress(state),
      summary(record),
      newton(on_level, with_options, state, options_prefix),
      at_last_curve_point_(on_level.counts()) {}

void Run::start(Vec offset) {
  if (!(offset && newton.move_to(offset)) && !newton.move_to(duplicate(level.layout))) {
    throw Stop{Reason::start_refused, ""};
  }
  note_best();
}

bool Run::prior_fits() {
  if (current().offset && current().squared_norm == 0) return current().misfit <= window().upper;
  if (std::exchange(prior_tested_, true)) return false;
  const Ref<Vec> zero = duplicate(level.layout);
  const auto misfit = newton.value_at(zero);
  return misfit && *misfit <= window().upper && newton.move_to(zero);
}

void Run::enter_ball(double squared_radius) {
  if (current().squared_norm <= squared_radius * (1 + 1e-12)) return;
  const Ref<Vec> offset = copy_of(current().offset);
  check(VecScale(offset, std::sqrt(squared_radius / current().squared_norm)));
  start(offset);
}

void Run::check_budget() const {
  if (const auto reason = level.evaluator.stop_request()) throw Stop{*reason, ""};
  if (progress.step >= options.max_it) throw Stop{Reason::max_iterations, ""};
}

void Run::note_best() {
  const bool aims_at_window = progress.method == "coupled" || progress.method == "nested";
  if (!best_.offset || !aims_at_window ||
      window().distance(current().misfit) <= window().distance(best_.misfit)) {
    best_ = current();
  }
}

void Run::record(const Outcome& outcome) {
  note_best();
  if (outcome.moved) ++progress.step;
  Step& step = summary.history.emplace_back();
  step.step = progress.step;
  step.level = progress.level;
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
  CurvePoint& point = summary.curve.emplace_back();
  point.rho = current().squared_norm;
  point.lambda = current().multiplier;
  point.misfit = current().misfit;
  point.level = progress.level;
  point.subproblems = counts.subproblems - at_last_curve_point_.subproblems;
  point.nonconvex_subproblems = counts.nonconvex_subproblems - at_last_curve_point_.nonconvex_subproblems;
  point.relative_error = level.relative_error(current().offset);
  at_last_curve_point_ = counts;
  return point;
}

Reason solve_level(Run& run) {
  while (true) {
    const Reason reason = apply_rule(run);
    const bool stationary = reason == Reason::discrepancy || reason == Reason::boundary ||
                            reason == Reason::interior || reason == Reason::lcurve_corner;
    if (!stationary || !examine_and_escape(run)) return reason;
    if (run.progress.method == "coupled") run.progress.method = "nested";
    run.progress.radius_low = 0;  // That bound came from the saddle's branch.
  }
}

}  // namespace ivanov
