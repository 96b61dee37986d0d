#include "solver/inversion.hpp"

#include "model/taylor.hpp"
#include "petsc/errors.hpp"
#include "solver/checkpoint.hpp"
#include "solver/counts.hpp"
#include "solver/reasons.hpp"
#include "solver/report.hpp"
#include "trs/preconditioner.hpp"

namespace ivanov {
namespace {

std::string first_method(const Options& options) {
  if (options.rho) return "fixed";
  if (options.lcurve) return "lcurve";
  // Only the cache makes moving the radius inside a subproblem free.
  const bool coupled =
      options.radius_update == RadiusUpdate::coupled && options.trs_type == SubproblemType::cached;
  return coupled ? "coupled" : "nested";
}

/// A coarse level that merely fell short still gives the next a good start.
bool ends_the_run(Reason reason) {
  return !is_converged(reason) && reason != Reason::max_iterations && reason != Reason::noise_unreachable &&
         reason != Reason::stalled;
}

}  // namespace

Inversion::Inversion(const Solver& solver, const std::vector<Problem>& problems, Vec x)
    : solver_(solver),
      options_(solver.options),
      x_(x),
      comm_(comm_of(x)),
      start_time_(MPI_Wtime()),
      levels_(problems, options_, x, solver.prefix, [this]() -> std::optional<Reason> {
        if (solver_.interrupt && solver_.interrupt()) return Reason::interrupted;
        if (options_.max_time && MPI_Wtime() - start_time_ > *options_.max_time) return Reason::time_limit;
        return std::nullopt;
      }) {
  if (!options_.checkpoint.empty() || !options_.resume.empty()) fingerprint_ = fingerprint(levels_, options_);
  progress_.method = first_method(options_);
  progress_.eta_pending = levels_.size() > 1 && !options_.rho;
  summary_.levels.resize(levels_.size());
  for (int i = 0; i < levels_.size(); ++i) summary_.levels[i].unknowns = size(levels_[i].layout);
}

/// The derivative check. Its reason is `not_run` if the run may go ahead.
Inversion::Ending Inversion::check_levels(Vec guess) {
  for (int i = 0; i < levels_.size(); ++i) {
    Level& on = levels_[i];
    const Ref<Vec> start = guess ? Ref<Vec>(guess) : on.point(duplicate(on.layout));
    // Terms that vanish at a start such as zero would hide their errors there.
    Ref<Vec> point = displaced(start, 0.1, random_direction(start, 10));
    if (!on.evaluator.value(point)) point = start;
    const DerivativeReport report = check_derivatives(on.problem, point);
    on.evaluator.reset();
    print(comm_, derivative_lines(report));
    summary_.derivative_tests = report.tests;
    if (!report.passed)
      return {Reason::wrong_derivatives, text("The callback at fault is ", report.culprit, "."), {}};
  }
  return {};
}

Ref<Vec> Inversion::resume() {
  Ref<Vec> offset;
  const SavedState state = load_checkpoint(options_.resume, levels_, fingerprint_, offset);
  progress_ = state.progress;
  if (progress_.method == "coupled") progress_.method = first_method(options_);
  summary_ = earlier_ = state.summary;
  for (int i = 0; i < levels_.size(); ++i) levels_[i].other_counts += summary_.levels[i].counts;
  level().evaluator.set_accuracy({});
  require_same_model(options_.resume, state.misfit, level().evaluator.value(level().point(offset)));
  return offset;
}

/// With a fixed radius, even the first point lies in the ball.
Ref<Vec> Inversion::feasible(Vec offset) {
  if (offset && options_.rho) {
    check(VecScale(offset, std::min(1.0, std::sqrt(*options_.rho / level().metric.squared_norm(offset)))));
  }
  return offset;
}

Inversion::Ending Inversion::solve_on_level(Vec offset, bool from_guess, bool resumed) {
  // A coarse level that cannot be the answer only has to give a good start.
  Options options = options_;
  if (progress_.level + 1 < levels_.size() && !options.stop_early) {
    options.rtol = std::max(options.rtol, 0.05);
    options.certify = false;
  }
  Run run(level(), options, solver_.prefix, progress_, summary_);
  run.after_step = [&] { after_step(run); };
  if (options_.coarse_hessian && options_.trs_type == SubproblemType::cached) {
    if (const Product coarse = levels_.coarse_hessian(progress_.level)) {
      run.newton.preconditioner =
          make_preconditioner(coarse, level().layout, level().metric,
                              {SubproblemType::cached, options_.cache_size, solver_.prefix});
    }
  }
  summary_.verdict = Verdict::not_checked;
  summary_.lagrangian_min_eigenvalue.reset();
  Ending ending;
  try {
    run.newton.set_accuracy(progress_.multiplier, offset ? level().metric.squared_norm(offset) : 0);
    const bool prior_fits = from_guess && level().delta && !options_.rho && run.prior_fits();
    if (!prior_fits) run.start(feasible(offset));
    if (!resumed) run.record({});
    ending.reason = solve_level(run);
    level().holds_solution = is_converged(ending.reason) && run.newton.model_holds_current();
  } catch (const Stop& stop) {
    ending = {stop.reason, stop.detail, {}};
  } catch (const NotFinite& error) {
    ending = {Reason::not_finite, text("After the last good point, ", error.what(), "."), {}};
  }
  ending.point = is_converged(ending.reason) ? run.current() : run.best();
  // A tiny multiplier inside the ball is rounding error.
  if (is_converged(ending.reason) && !run.newton.stationary()) ending.point.multiplier = 0;
  LevelSummary& entry = summary_.levels[progress_.level];
  entry.reason = ending.reason;
  entry.steps = progress_.step;
  entry.rho = ending.point.squared_norm;
  entry.lambda = ending.point.multiplier;
  entry.misfit = ending.point.misfit;
  entry.eta = progress_.eta;
  return ending;
}

std::optional<double> Inversion::change_on_next_level(const Iterate& point) {
  Evaluator& finer = levels_[progress_.level + 1].evaluator;
  finer.set_accuracy(level().evaluator.accuracy());
  // Passing through the offset gives, to the last bit, the point that the next level will start from.
  const Level& next = levels_[progress_.level + 1];
  const auto misfit =
      finer.value(next.point(next.offset(levels_.refine(progress_.level, level().point(point.offset)))));
  return misfit ? std::optional(std::abs(*misfit - point.misfit)) : std::nullopt;
}

// The coarsest level has no level below to learn its error from. So when its misfit nears the window or
// stops falling fast, it asks the next level, and settles once the change is a fair share of what is left.
// Any coarse level asks again if it gets stuck above its window.
void Inversion::estimate_eta(Run& run) {
  if (options_.rho || progress_.level + 1 == levels_.size() || progress_.step == 0) return;
  const double misfit = run.current().misfit;
  const double kept = misfit / summary_.history[summary_.history.size() - 2].misfit;
  const bool first_estimate = progress_.eta_pending && (kept > 0.25 || misfit <= 4 * run.window().upper);
  if (!first_estimate && !(kept > 0.9 && kept <= 1 && misfit > run.window().upper)) return;
  const auto change = change_on_next_level(run.current());
  if (!change || *change <= progress_.eta || misfit > 2 * (run.window().upper + *change)) return;
  progress_.eta = *change;
  progress_.eta_pending = false;
  progress_.radius_low = progress_.radius_high = 0;
}

Ref<Vec> Inversion::advance(const Ending& ending) {
  if (progress_.level + 1 == levels_.size() || ends_the_run(ending.reason)) return nullptr;
  const auto change = summary_.levels[progress_.level].discretisation_error =
      change_on_next_level(ending.point);
  if (options_.stop_early && !options_.rho && is_converged(ending.reason) && change &&
      std::max(*change, progress_.eta) <= (options_.tau - 1) * *level().delta) {
    return nullptr;
  }
  const Ref<Vec> x = levels_.refine(progress_.level, level().point(ending.point.offset));
  Progress next;
  next.level = progress_.level + 1;
  next.method = first_method(options_);
  next.gradient_scale = progress_.gradient_scale;
  if (is_converged(ending.reason)) {
    next.multiplier = ending.point.multiplier;
    next.least_multiplier = next.multiplier / 30;
    next.near_target = true;
  }
  // For a second-order method, halving the mesh divides the squared error by 16.
  if (next.level + 1 < levels_.size() && !options_.rho) next.eta = change.value_or(0) / 16;
  progress_ = next;
  return ending.point.squared_norm > 0 ? level().offset(x) : duplicate(x);
}

Inversion::Ending Inversion::solve_levels(Vec guess) {
  const bool resumed = !options_.resume.empty();
  Ref<Vec> offset = resumed ? resume() : guess ? level().offset(guess) : Ref<Vec>();
  if (options_.monitor) print(comm_, monitor_heading());
  Ending ending = solve_on_level(offset, guess && !resumed && norm(offset) > 0, resumed);
  while ((offset = advance(ending))) {
    const Iterate coarser = ending.point;
    ending = solve_on_level(offset, false, false);
    if (ending.point.offset) continue;
    --progress_.level;
    progress_.step = summary_.levels[progress_.level].steps;
    ending.point = coarser;
  }
  return ending;
}

void Inversion::tally() {
  summary_.levels[progress_.level].steps = progress_.step;
  summary_.counts = {};
  summary_.steps = 0;
  summary_.seconds = earlier_.seconds + MPI_Wtime() - start_time_;
  summary_.model_seconds = earlier_.model_seconds;
  summary_.metric_seconds = earlier_.metric_seconds;
  for (int i = 0; i < levels_.size(); ++i) {
    summary_.counts += summary_.levels[i].counts = levels_[i].counts();
    summary_.steps += summary_.levels[i].steps;
    summary_.model_seconds += levels_[i].evaluator.seconds();
    summary_.metric_seconds += levels_[i].metric.seconds();
  }
}

void Inversion::after_step(Run& run) {
  estimate_eta(run);
  tally();
  Step& step = summary_.history.back();
  step.counts = summary_.counts;
  if (!options_.checkpoint.empty()) {
    save_checkpoint(options_.checkpoint, {fingerprint_, progress_, summary_, step.misfit},
                    run.current().offset);
  }
  if (options_.monitor) print(comm_, monitor_line(step));
  if (!solver_.on_step) return;
  const Ref<Vec> x = copy_of(level().point(run.current().offset));
  if (agree_on_flags(comm_, [&] { return solver_.on_step(step, x) ? 0U : 1U; }))
    throw Stop{Reason::stopped, ""};
}

void Inversion::conclude(const Ending& ending) {
  tally();
  Summary& summary = summary_;
  summary.reason = ending.reason;
  summary.converged = is_converged(ending.reason);
  summary.method = progress_.method;
  summary.heuristic = progress_.method == "lcurve";
  summary.delta = level().delta;
  summary.tau = options_.tau;
  summary.shape = grid_shape(x_);
  summary.labels = solver_.labels;
  if (summary.delta && !options_.rho) {
    const Window window = make_window(*summary.delta, options_, progress_.eta);
    summary.window_lower = window.lower;
    summary.window_upper = window.upper;
  }
  summary.message = sentence(ending.reason);
  if (ending.reason == Reason::noise_unreachable) {
    summary.message += text(" The smallest misfit reached is ", ending.point.misfit,
                            ", against delta = ", *summary.delta, ".");
  }
  if (!ending.detail.empty()) summary.message += " " + ending.detail;
  if (!ending.point.offset) return;
  if (progress_.level + 1 < levels_.size()) {
    summary.message += text(" It ended on level ", progress_.level, ", and x is interpolated from there.");
  }
  summary.rho = options_.rho.value_or(ending.point.squared_norm);
  summary.lambda = ending.point.multiplier;
  summary.misfit = ending.point.misfit;
  summary.residual = ending.point.multiplier > 0 ? ending.point.residual_norm : ending.point.gradient_norm;
  summary.relative_error = levels_.finest().relative_error(levels_.finest().offset(x_));
}

Summary Inversion::solve(Vec guess, Ref<Vec>& prediction) {
  Ending ending = options_.check_derivatives ? check_levels(guess) : Ending();
  if (ending.reason == Reason::not_run) ending = solve_levels(guess);
  if (ending.point.offset) {
    Ref<Vec> x = level().point(ending.point.offset);
    for (int from = progress_.level; from + 1 < levels_.size(); ++from) x = levels_.refine(from, x);
    check(VecCopy(x, x_));
  } else if (!guess) {
    check(VecCopy(levels_.finest().point(duplicate(x_)), x_));
  }
  prediction = ending.point.prediction;
  conclude(ending);
  return summary_;
}

}  // namespace ivanov
