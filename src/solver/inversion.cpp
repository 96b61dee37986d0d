#include "solver/inversion.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "model/counts.hpp"
#include "model/taylor.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "posterior/laplace.hpp"
#include "record/checkpoint.hpp"
#include "record/reasons.hpp"
#include "record/report.hpp"
#include "solver/data_report.hpp"
#include "solver/description.hpp"
#include "solver/fingerprint.hpp"
#include "solver/options.hpp"

namespace ivanov {
namespace {

/// For a second-order method, halving the mesh divides the squared error by this.
constexpr double refinement_gain = 16;
/// Terms that vanish at a start such as zero would hide their errors there, so the check moves this far.
constexpr double check_distance = 0.1;
/// During a long subproblem, the monitor shows a candidate after each so many products.
constexpr long products_of_a_line = 50;

/// A coarse level that merely fell short still gives the next a good start.
bool ends_the_run(Reason reason) {
  return !is_converged(reason) && reason != Reason::max_iterations && reason != Reason::noise_unreachable &&
         reason != Reason::stalled;
}

}  // namespace

Inversion::Inversion(const Solver& solver, const std::vector<Problem>& problems, Vec x,
                     std::shared_ptr<Subspace> shared)
    : solver_(solver),
      options_(solver.options),
      x_(x),
      comm_(comm_of(x)),
      start_time_(MPI_Wtime()),
      poll_([this]() -> std::optional<Reason> {
        if (solver_.interrupt && solver_.interrupt()) return Reason::interrupted;
        if (options_.max_time && MPI_Wtime() - start_time_ + pilot_seconds_ > *options_.max_time)
          return Reason::time_limit;
        return std::nullopt;
      }),
      levels_(problems, options_, x, solver.prefix, poll_),
      shared_(std::move(shared)),
      notices_(comm_, solver.prefix) {
  if (!options_.checkpoint.empty() || !options_.resume.empty()) fingerprint_ = fingerprint(levels_, options_);
  summary_.method = name(first_method(options_));
  summary_.levels.resize(levels_.size());
  for (int i = 0; i < levels_.size(); ++i) summary_.levels[i].unknowns = size(levels_[i].layout);
}

void Inversion::carry(const Summary& pilot) {
  earlier_ = pilot;
  pilot_seconds_ = pilot.seconds;
  levels_[0].other_counts += pilot.counts;
  summary_.length = pilot.length;
  summary_.smoothness = pilot.smoothness;
}

/// The derivative check. Its reason is `not_run` if the run may go ahead.
Ending Inversion::check_levels(Vec guess) {
  for (int i = 0; i < levels_.size(); ++i) {
    Level& on = levels_[i];
    const Ref<Vec> start = on.clamped(guess ? Ref<Vec>(guess) : on.point(duplicate(on.layout)));
    const Ref<Vec> direction = random_direction(start, 10);
    const std::optional<Box>& box = on.evaluator.box();
    Ref<Vec> point =
        displaced(start, check_distance, box ? box->inward(start, 2 * check_distance, direction) : direction);
    if (!on.evaluator.value(point)) point = start;
    const DerivativeReport report = check_derivatives(on.problem, point);
    on.evaluator.reset();
    print(comm_, derivative_lines(report));
    summary_.derivative_tests = report.tests;
    if (report.passed) continue;
    return {Reason::wrong_derivatives,
            text(sentence(Reason::wrong_derivatives), " The callback at fault is ", report.culprit, ".")};
  }
  return {};
}

Ref<Vec> Inversion::resume(Memo& state) {
  Ref<Vec> offset;
  const SavedState saved = load_checkpoint(options_.resume, levels_.layouts(), fingerprint_, offset);
  state = saved.progress;
  state("level", index_);
  summary_ = earlier_ = saved.summary;
  for (int i = 0; i < levels_.size(); ++i) levels_[i].other_counts += summary_.levels[i].counts;
  level().evaluator.set_accuracy({});
  // A misfit far below those of the prior and of no signal at all may be mostly rounding error.
  double scale = saved.summary.history.empty() ? 0 : std::abs(saved.summary.history.front().misfit);
  if (level().evaluator.squares())
    scale = std::max(scale, level().evaluator.misfit()->value(duplicate(level().problem.data)));
  require_same_model(options_.resume, saved.misfit, level().evaluator.value(level().point(offset)),
                     epsilon * scale);
  return level().ball.clamped(offset);
}

void Inversion::enter(const Stage& stage, const Ending& ending) {
  const Run& run = stage.run();
  LevelSummary& entry = summary_.levels[index_];
  entry.reason = ending.reason;
  entry.steps = run.steps();
  entry.rho = ending.point.squared_norm;
  entry.lambda = ending.point.multiplier;
  const double discount = ending.point.discount;
  entry.misfit = ending.point.misfit + discount;
  entry.eta = run.goal.eta();
  summary_.method = name(stage.method());
  summary_.verdict = stage.certificate().verdict;
  summary_.lagrangian_min_eigenvalue = stage.certificate().eigenvalue;
  const auto whole = [&](std::optional<double> level) {
    return level ? std::optional(*level + discount) : level;
  };
  summary_.delta = whole(ending.delta ? ending.delta : run.goal.stated());
  summary_.delta_estimate = whole(ending.estimate);
  if (!run.goal.has_level()) return;
  summary_.aim = aim_names()[static_cast<std::size_t>(stage.aiming().aim())];
  Window window = ending.estimate || !run.goal.stated() ? run.window() : run.goal.stated_window();
  if (stage.balance().levels().size() > 0 && (ending.delta || ending.estimate))
    window = make_window(ending.delta ? *ending.delta : *ending.estimate, options_, 0);
  if (window.upper == 0) return;
  summary_.window_lower = window.lower + discount;
  summary_.window_upper = window.upper + discount;
}

void Inversion::describe_data(Stage& stage, Ending& ending) {
  if (!ending.point.prediction) return;
  const Goal& goal = stage.run().goal;
  const Coordinates estimates = options_.estimate_noise ? stage.balance().levels() : Coordinates();
  const std::optional<double> noise = ending.estimate ? ending.estimate : goal.stated();
  const DataReport report = report_on_data(level().evaluator, options_, ending.point.prediction,
                                           goal.stated(), goal.has_level() ? noise : std::nullopt, estimates);
  summary_.groups = report.groups;
  outliers_ = report.outliers;
  summary_.outliers = outliers_ ? std::lround(sum(outliers_)) : 0;
  if (ending.regularised) ending.message += report.sentences;
  if (!level().evaluator.gains()) return;
  summary_.gains = level().evaluator.gains()->describe(ending.point.factors);
  Position& position = stage.run().position;
  const bool cut_off = ends_the_run(ending.reason) && !is_converged(ending.reason);
  if (cut_off || &position.level != &level()) return;
  const bool there = position.model_holds_current() && position.current().offset == ending.point.offset;
  if (there || position.move_to(ending.point.offset))
    ending.message += warning_of_trade(level(), ending.point.offset);
}

std::optional<Heritage> Inversion::bequeath(const Stage& stage, const Ending& ending) {
  if (index_ + 1 == levels_.size() || ends_the_run(ending.reason)) return std::nullopt;
  const Run& run = stage.run();
  const auto change = summary_.levels[index_].discretisation_error = stage.change_on_next_level(ending.point);
  if (change)
    notices_.watch_jump(index_, ending.point.misfit, *change, summary_.history.front().misfit,
                        levels_.delta(index_).value_or(0));
  if (options_.stop_early && run.goal.has_level() && is_converged(ending.reason) && change &&
      std::max(*change, run.goal.eta()) <=
          (options_.tau - 1) * ending.estimate.value_or(run.goal.stated().value_or(0))) {
    return std::nullopt;
  }
  Heritage heritage;
  heritage.gradient_scale = run.position.gradient_scale();
  heritage.spent = stage.guard().spent();
  if (ending.regularised) heritage.multiplier = ending.point.multiplier;
  if (index_ + 2 < levels_.size() && run.goal.has_level() && run.goal.stated())
    heritage.eta = change.value_or(0) / refinement_gain;
  return heritage;
}

void Inversion::make_subspace(int capacity) {
  if (index_ > 0) levels_[index_ - 1].subspace.reset();
  Level& on = level();
  const bool takes_over = shared_ && index_ + 1 == levels_.size() && on.evaluator.quadratic() &&
                          shared_->pass_to(on.ball.metric, on.problem.data, capacity);
  on.subspace = takes_over ? shared_ : std::make_shared<Subspace>(on.ball.metric, capacity);
}

std::shared_ptr<Subspace> Inversion::lasting_subspace() const {
  return levels_.finest().evaluator.quadratic() ? levels_.finest().subspace : nullptr;
}

void Inversion::watch_sharing() {
  if (!options_.share_subspace) return;
  const std::string option = "-" + solver_.prefix + "ivanov_share_subspace";
  if (!levels_.finest().evaluator.quadratic() || options_.trs_type != SubproblemType::cached) {
    notices_.add(
        "sharing",
        "Warning: " + option +
            " needs a linear model, the squares misfit and the cached solver, so nothing is shared.");
  } else if (shared_ && !(shared_ == lasting_subspace() && shared_->inherited())) {
    notices_.add("sharing", "Warning: the subspace that " + option +
                                " had kept belongs to another model, metric, sigma or size of cache, so this "
                                "run has made its own.");
  }
}

Ending Inversion::solve_levels(Vec guess) {
  using Start = Stage::Start;
  const Capacities capacities = share_memory(levels_.all(), options_, solver_.prefix);
  Memo saved;
  Ref<Vec> offset = !options_.resume.empty() ? resume(saved) : guess ? level().offset(guess) : Ref<Vec>();
  Start start = saved.restoring ? Start::checkpoint : guess && norm(offset) > 0 ? Start::guess : Start::cold;
  if (options_.monitor) print(comm_, monitor_heading());
  Iterate coarser;
  for (std::optional<Heritage> heritage = Heritage();; start = Start::cold) {
    make_subspace(capacities.cache);
    Stage stage(levels_, index_, options_, solver_.prefix, capacities, *heritage, summary_);
    stage.after_step = [&] { after_step(stage); };
    if (options_.monitor)
      stage.run().position.on_progress = [&](const ModelStep& step) { show_progress(stage.run(), step); };
    if (start == Start::checkpoint) stage.transfer(saved);
    Ending ending = stage.solve(offset, start);
    enter(stage, ending);
    if (!ending.point.offset && coarser.offset) {
      --index_;
      ending.point = coarser;
    }
    heritage = bequeath(stage, ending);
    if (!heritage) {
      describe_data(stage, ending);
      return ending;
    }
    coarser = ending.point;
    const Ref<Vec> x = levels_.refine(index_, level().point(coarser.offset));
    ++index_;
    offset = coarser.central ? nullptr : level().offset(x);
  }
}

void Inversion::tally() {
  summary_.counts = {};
  summary_.steps = 0;
  summary_.seconds = earlier_.seconds + MPI_Wtime() - start_time_;
  summary_.model_seconds = earlier_.model_seconds;
  summary_.metric_seconds = earlier_.metric_seconds;
  for (int i = 0; i < levels_.size(); ++i) {
    summary_.counts += summary_.levels[i].counts = levels_[i].counts();
    summary_.steps += summary_.levels[i].steps;
    summary_.model_seconds += levels_[i].evaluator.seconds();
    summary_.metric_seconds += levels_[i].ball.metric.seconds();
  }
}

/// A full disk must not cost the run, and may have room again after the next step.
void Inversion::save(Stage& stage) {
  const Step& step = summary_.history.back();
  Memo state;
  state("level", index_);
  stage.transfer(state);
  // A run that resumes knows the model by its misfit, before it knows any weights.
  const Iterate& point = stage.run().current();
  const bool weighted = stage.balance().levels().size() > 0;
  const double misfit =
      weighted ? sum(level().evaluator.terms(point.prediction)) + point.discount : step.misfit;
  try {
    save_checkpoint(options_.checkpoint, {fingerprint_, state, summary_, misfit}, point.offset);
  } catch (const InputError& error) {
    notices_.add("checkpoint", text("Warning: the checkpoint of step ", step.step, " was not saved: ",
                                    error.what(), ". The run goes on, and tries again after each step."));
  }
}

void Inversion::after_step(Stage& stage) {
  const Run& run = stage.run();
  summary_.levels[index_].steps = run.steps();
  notices_.watch_step(run, summary_.history);
  tally();
  Step& step = summary_.history.back();
  step.counts = summary_.counts;
  step.final_radius = stage.at_final_radius();
  if (!options_.checkpoint.empty()) save(stage);
  if (options_.monitor) print(comm_, monitor_line(step));
  shown_products_ = step.counts.products;
  if (!solver_.on_step) return;
  const Ref<Vec> x = copy_of(level().point(run.current().offset));
  update_ghosts(x);
  if (agree_in_ensemble(comm_, Meeting::step, [&] { return solver_.on_step(step, x) ? 0U : 1U; }))
    throw Stop{Reason::stopped};
}

void Inversion::show_progress(const Run& run, const ModelStep& candidate) {
  tally();
  if (summary_.counts.products < shown_products_ + products_of_a_line) return;
  shown_products_ = summary_.counts.products;
  Step step{-1,
            index_,
            candidate.squared_norm,
            candidate.multiplier,
            run.current().misfit + run.current().discount + candidate.change,
            candidate.residual};
  step.counts = summary_.counts;
  print(comm_, monitor_line(step));
}

void Inversion::conclude(const Ending& ending) {
  tally();
  Summary& summary = summary_;
  summary.reason = ending.reason;
  summary.converged = is_converged(ending.reason);
  summary.heuristic = options_.lcurve && !options_.rho && !options_.multiplier;
  summary.ball = ball_names()[static_cast<std::size_t>(options_.ball)];
  if (!summary.delta) summary.delta = levels_.delta(index_);
  summary.tau = options_.tau;
  summary.labels = solver_.labels;
  const Level& finest = levels_.finest();
  summary.message = ending.message;
  for (int i = 0; i < levels_.size() && !summary.converged; ++i) {
    if (const std::string failure = levels_[i].evaluator.solve_record().failure; !failure.empty())
      summary.message += " " + failure;
  }
  if (const std::string warning = finest.evaluator.solve_record().warning; !warning.empty())
    notices_.add("sources", warning);
  const Recycler* recycler = finest.problem.model.recycler.get();
  if (options_.recycle == Recycle::always && recycler && !recycler->profile().recyclable) {
    notices_.add("recycling",
                 "Warning: nothing is recycled. In time, that needs a linear, time-invariant PDE "
                 "with few lengths of step, and readings that are not linear in x.");
  }
  summary.message += notices_.sentences();
  summary.complex_data = finest.evaluator.data().pairs;
  summary.data_left_out = finest.evaluator.data().left_out;
  summary.null_space_size = static_cast<long>(finest.ball.metric.null_space().count());
  if (!ending.point.offset) return;
  if (const std::optional<Box>& box = finest.evaluator.box()) {
    summary.on_lower_bound = std::lround(sum(entrywise(std::equal_to<>(), x_, box->lower)));
    summary.on_upper_bound = std::lround(sum(entrywise(std::equal_to<>(), x_, box->upper)));
  }
  if (index_ + 1 < levels_.size()) {
    summary.message += text(" It ended on level ", index_, ", and x is interpolated from there.");
  }
  summary.fields = describe_fields(finest.problem.fields, x_, finest.truth);
  summary.rho = options_.rho.value_or(ending.point.squared_norm);
  summary.lambda = ending.point.multiplier;
  summary.misfit = ending.point.misfit + ending.point.discount;
  summary.residual = ending.point.multiplier > 0 ? ending.point.residual_norm : ending.point.gradient_norm;
  summary.relative_error = levels_.finest().relative_error(levels_.finest().offset(x_));
}

Summary Inversion::solve(Vec guess, Ref<Vec>& prediction) {
  if (QuasiNewton::suits(levels_.finest(), options_))
    notices_.add("quasi-Newton",
                 "The objective has no Hessian, so a quasi-Newton model from its gradients stands in.");
  Ending ending = options_.check_derivatives ? check_levels(guess) : Ending();
  if (ending.reason == Reason::not_run) ending = solve_levels(guess);
  if (ending.point.offset) {
    Ref<Vec> x = level().point(ending.point.offset);
    for (int from = index_; from + 1 < levels_.size(); ++from) x = levels_.refine(from, x);
    check(VecCopy(levels_.finest().clamped(x), x_));
  } else if (!guess) {
    check(VecCopy(levels_.finest().clamped(levels_.finest().point(duplicate(x_))), x_));
  }
  update_ghosts(x_);
  prediction = ending.point.prediction;
  for (int from = index_; from + 1 < levels_.size(); ++from) {
    if (!levels_.shares_data(from)) prediction = outliers_ = nullptr;
  }
  regularised_ = ending.regularised;
  watch_sharing();
  conclude(ending);
  return summary_;
}

std::shared_ptr<Laplace> Inversion::error_bars(const Summary& summary) {
  require(regularised_, "the run did not reach a minimiser");
  const std::shared_ptr<Level>& finest = levels_.all().back();
  // The bars keep their subspace as it is, and the next data set would change it.
  if (options_.share_subspace && lasting_subspace())
    finest->subspace = std::make_shared<Subspace>(*finest->subspace);
  auto laplace = std::make_shared<Laplace>(finest, x_, summary, options_, solver_.prefix);
  laplace->interrupt = [this] { return poll_().has_value(); };
  laplace->prepare();
  laplace->interrupt = {};
  return laplace;
}

}  // namespace ivanov
