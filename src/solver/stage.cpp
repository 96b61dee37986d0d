#include "solver/stage.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "newton/centre.hpp"
#include "petsc/errors.hpp"
#include "radius/screen.hpp"

namespace ivanov {
namespace {

/// A coarse level that cannot be the answer only has to give a good start.
constexpr double coarse_rtol = 0.05;

// The coarsest level first asks for its error when a step keeps this share of the misfit,
constexpr double slowing = 0.25;
/// or the misfit is within this multiple of the window.
constexpr double nearing = 4;
/// Any coarse level asks again when a step above its window keeps this share.
constexpr double stagnant = 0.9;
/// The error counts once the misfit is within this multiple of the window that it would give.
constexpr double settled = 2;
/// A fit of fewer parameters may only have met a gap in the spectrum.
constexpr double many_parameters = 16;

/// Before a run gives up, it looks for a move that gains this share of the way to its window, or to zero.
constexpr double worthwhile_share = 0.1;

Options options_for(Options options, const Capacities& capacities, const Ball& ball, bool finest) {
  options.cache_size = capacities.cache;
  // A coarse level's box may lie further from the prior than the finest level's.
  if (options.rho && !ball.regulariser && *options.rho < ball.least_squared_norm)
    *options.rho += ball.least_squared_norm;
  if (!finest && !options.stop_early) {
    options.rtol = std::max(options.rtol, coarse_rtol);
    options.certify = false;
  }
  return options;
}

}  // namespace

Method first_method(const Options& options) {
  if (options.ball != BallType::quadratic && (options.rho || options.multiplier)) return Method::sharp;
  if (options.rho) return Method::fixed;
  if (options.multiplier) return Method::coupled;
  if (options.lcurve) return Method::lcurve;
  // Only the subspace makes moving the radius inside a subproblem free.
  const bool coupled =
      options.radius_update == RadiusUpdate::coupled && options.trs_type == SubproblemType::cached;
  return coupled ? Method::coupled : Method::nested;
}

const char* name(Method method) {
  const char* const names[] = {"fixed", "coupled", "nested", "lcurve", "primal_dual"};
  return names[static_cast<int>(method)];
}

Stage::Stage(const Hierarchy& levels, int index, const Options& options, const std::string& prefix,
             const Capacities& capacities, const Heritage& heritage, Summary& summary)
    : levels_(levels),
      index_(index),
      options_(options_for(options, capacities, levels[index].ball, index + 1 == levels.size())),
      run_(levels[index], index, levels.delta(index), options_, prefix, summary.history, summary.curve),
      guard_(run_, heritage.spent),
      aiming_(run_, guard_, index + 1 == levels.size()),
      balance_(run_, index + 1 == levels.size()) {
  run_.position.offer_gradient_scale(heritage.gradient_scale);
  if (heritage.multiplier) run_.newton.inherit(*heritage.multiplier);
  run_.goal.set_eta(heritage.eta, index == 0 && levels.size() > 1 && levels.shares_data(0) &&
                                      run_.goal.has_level() && levels.delta(index));
  use_rule(first_method(options_));
  run_.after_step = [this](const Outcome& outcome) {
    guard_.note(outcome);
    misfits_.push_back(run_.current().misfit);
    if (run_.restate_level()) rule_->window_moved();
    estimate_eta(outcome);
    after_step();
  };
  run_.wants_pause = [this] { return guard_.due() || aiming_.due(); };
  const bool may_precondition =
      options_.coarse_hessian && method_ != Method::sharp && options_.trs_type == SubproblemType::cached;
  if (const Product coarse = may_precondition ? levels.coarse_hessian(index) : Product()) {
    const auto count = [&counts = run_.level.other_counts](long eigensolves, long restarts) {
      counts.eigensolves += eigensolves;
      counts.restarts += restarts;
    };
    run_.newton.set_preconditioner(
        make_preconditioner(coarse, run_.level.ball.metric, options_.cache_size, prefix, count));
  } else if (Level& level = run_.level;
             level.ball.regulariser && !level.ball.regulariser->matrix.diagonal()) {
    run_.newton.set_preconditioner(make_shifted_preconditioner(
        level.ball, *level.subspace, [&level] { ++level.other_counts.metric_solves; }));
  }
  run_.level.recycling.start(capacities.recycled);
  if (index > 0 && !levels.shares_data(index - 1)) levels[index - 1].recycling.stop();
  if (index > 0 && levels.shares_data(index - 1))
    run_.level.recycling.inherit(levels[index - 1].recycling, levels.interpolation(index - 1),
                                 run_.newton.preconditioned());
}

void Stage::use_rule(Method method) {
  const auto make = {make_fixed_rule, make_coupled_rule, make_nested_rule, make_lcurve_rule, make_sharp_rule};
  method_ = method;
  rule_ = make.begin()[static_cast<int>(method)](run_);
}

void Stage::transfer(Memo& state) {
  std::string method = name(method_);
  state("method", method);
  // A run that has fallen back stays so. Otherwise the options choose.
  if (state.restoring && method == name(Method::nested)) use_rule(Method::nested);
  run_.transfer(state);
  guard_.transfer(state);
  aiming_.transfer(state);
  balance_.transfer(state);
  state("screened", screened_);
  if (state.restoring && run_.goal.multiplier() > 0) use_rule(Method::coupled);
  if (state.restoring && method == name(Method::sharp)) use_rule(Method::sharp);
  rule_->transfer(state);
}

bool Stage::at_final_radius() const {
  const Iterate& point = run_.current();
  if (run_.level.ball.regulariser) return false;
  if (options_.rho) return on_sphere(point.squared_norm, *options_.rho);
  if (aiming_.pending() || balance_.pending()) return false;
  if (run_.goal.multiplier() > 0 && !run_.goal.has_window())
    return std::abs(point.multiplier / run_.goal.multiplier() - 1) <= options_.rtol;
  return run_.goal.has_window() && run_.window().contains(point.misfit) && !guard_.undecided() &&
         guard_.stance() != Stance::unreachable && guard_.stance() != Stance::undetermined;
}

std::optional<double> Stage::change_on_next_level(const Iterate& point) const {
  if (!levels_.shares_data(index_)) return std::nullopt;
  Level& next = levels_[index_ + 1];
  next.evaluator.set_accuracy(run_.level.evaluator.accuracy());
  if (Vec flags = run_.level.evaluator.outliers();
      flags && next.evaluator.sum_of_terms() && same_layout(flags, next.problem.data))
    next.evaluator.flag_outliers(point.prediction, flags);
  // Passing through the offset gives, to the last bit, the point that the next level will start from.
  const auto misfit =
      next.evaluator.value(next.point(next.offset(levels_.refine(index_, run_.level.point(point.offset)))));
  return misfit ? std::optional(std::abs(*misfit - point.misfit)) : std::nullopt;
}

// The coarsest level has no level below to learn its error from. So when its misfit nears the window or
// stops falling fast, it asks the next level, and settles once the change is a fair share of what is left.
void Stage::estimate_eta(const Outcome& outcome) {
  if (!run_.goal.has_window() || run_.steps() == 0) return;
  const double misfit = run_.current().misfit;
  const double upper = run_.window().upper;
  const double kept = misfit / (misfit + outcome.decrease);
  const bool first_estimate = run_.goal.eta_pending() && (kept > slowing || misfit <= nearing * upper);
  if (first_estimate || (kept > stagnant && kept <= 1 && misfit > upper)) measure_eta();
  // The change to the next level misses the part of the error that x has absorbed. If the largest fall in
  // lambda spends many parameters, and yet promises less than half of the way, the level has met that error.
  const Window window = run_.window();
  const ModelStep& model = outcome.model;
  const double before = misfit + outcome.decrease;
  const bool at_floor = model.short_of_target && -2 * model.change < before - window.upper;
  const bool crawls = misfits_.size() > patience && misfit > window.upper &&
                      misfit > stagnant * misfits_[misfits_.size() - 1 - patience];
  if (((at_floor && model.spent > many_parameters) || crawls) && has_own_error())
    shift_window(run_.goal.eta() + before - window.lower);
}

bool Stage::has_own_error() const {
  return run_.goal.stated() && !run_.goal.redirected() && index_ + 1 < levels_.size();
}

void Stage::shift_window(double eta) {
  run_.goal.set_eta(eta);
  guard_.reset();
  rule_->window_moved();
}

/// Returns whether the window has moved.
bool Stage::measure_eta() {
  if (!has_own_error()) return false;
  const auto change = change_on_next_level(run_.current());
  if (!change || *change <= run_.goal.eta() ||
      run_.current().misfit > settled * (run_.window().upper + *change))
    return false;
  shift_window(*change);
  return true;
}

/// Returns whether the rule has something new to go on from.
bool Stage::consult_guard(bool stuck) {
  const Window before = run_.window();
  // On a coarse level, what looks like noise may be the level's own error.
  if (run_.steps() > 0 && run_.current().misfit > before.upper && measure_eta()) return true;
  const bool had_floor = guard_.floor().has_value();
  guard_.review(stuck);
  if (const double misfit = run_.current().misfit; guard_.floor() && !had_floor) {
    const double distance = run_.goal.stated_window().distance(misfit);
    if (descends(find_way_down(run_, misfit - *guard_.floor() + worthwhile_share * distance))) return true;
  }
  if (!(run_.window() != before)) return false;
  // A coarse level takes the excess for its own error, and leaves the verdict on the noise to the finest.
  if (index_ + 1 < levels_.size() && run_.goal.stated() && guard_.shown() &&
      guard_.stance() != Stance::doubted) {
    run_.goal.set_eta(run_.goal.eta() + run_.window().target() - run_.goal.stated_window().target());
    guard_.stand_down();
  }
  if (stuck || guard_.stance() == Stance::unreachable) use_rule(first_method(options_));
  rule_->window_moved();
  return true;
}

bool Stage::descends(Vec lower) {
  if (!lower) return false;
  run_.check_budget();
  guard_.reset();
  run_.jump_to(lower);
  rule_->left_saddle();
  return true;
}

/// No rule can start without a gradient, and no noise can be told from a signal that the model does not see.
bool Stage::leaves_flat_start() {
  const Iterate& point = run_.current();
  const bool fits = run_.goal.has_window() && point.misfit <= run_.window().upper;
  return point.gradient_norm == 0 && !options_.rho && !fits &&
         descends(find_way_down(run_, gain_tolerance(run_.position)));
}

bool Stage::moves_window(const Finding& finding) {
  return guard_.due() && (consult_guard(false) || finding.what == Found::pause);
}

bool Stage::takes_aim(const Finding& finding) {
  const bool paused = finding.what == Found::pause;
  const bool arrived = finding.what == Found::sphere || finding.what == Found::prior;
  if (!(paused ? aiming_.due() : arrived && aiming_.due_at_end()) || !aiming_.review()) return paused;
  method_ == Method::coupled ? rule_->window_moved() : use_rule(Method::coupled);
  return true;
}

bool Stage::reweighs_groups(const Finding& finding) {
  if ((finding.what == Found::nothing && run_.goal.multiplier() > 0) || !balance_.review()) return false;
  guard_.stand_down();
  use_rule(Method::coupled);
  return true;
}

/// An aim only refines the window's middle, which the nested rule may yet reach.
bool Stage::withdraws_aim(const Finding& finding) {
  if (finding.what != Found::nothing || !aiming_.withdraw()) return false;
  run_.start_afresh();
  use_rule(first_method(options_));
  return true;
}

bool Stage::leaves_saddle(const Scrutiny& scrutiny) {
  if (scrutiny.lower) aiming_.withdraw();
  if (scrutiny.lower && method_ == Method::coupled && run_.goal.has_window()) use_rule(Method::nested);
  if (descends(scrutiny.lower)) return true;
  if (!options_.certify) return false;
  certificate_ = scrutiny.examination;
  if (method_ == Method::nested && certificate_.eigenvalue)
    run_.curve.back().lagrangian_min_eigenvalue = certificate_.eigenvalue;
  return false;
}

/// A rule that has found nothing goes back to its best point, and looks along the least curvature there.
bool Stage::leaves_plateau(const Finding& finding) {
  const Iterate& point = run_.current();
  if (finding.what != Found::nothing) return false;
  if (run_.best().offset != point.offset) run_.position.move_to(run_.best().offset);
  if (method_ == Method::coupled || !(stuck() || options_.rho)) return false;
  const double way = stuck() ? run_.window().distance(point.misfit) : std::abs(point.misfit);
  return descends(find_way_down(run_, std::max(worthwhile_share * way, point.noise)));
}

/// The nested rule can do no more for an exact model than the coupled one, but to say why.
bool Stage::gives_up_window(const Finding& finding) {
  const bool last_resort = finding.what != Found::nothing || method_ != Method::coupled || run_.exact();
  return stuck() && last_resort && consult_guard(true);
}

/// The misfit's least value lies in the window, above its middle. A regularised x lies higher still.
bool Stage::narrows_window(const Finding& finding) {
  const double misfit = run_.current().misfit;
  if (finding.what != Found::inside || !run_.goal.has_window() || !run_.window().contains(misfit) ||
      !guard_.narrow(misfit))
    return false;
  use_rule(first_method(options_));
  return true;
}

bool Stage::falls_back(const Finding& finding) {
  if (finding.what != Found::nothing || method_ != Method::coupled || !run_.goal.has_window()) return false;
  use_rule(Method::nested);
  return true;
}

/// The quadratic ball has settled all that concerns the data. Coarse levels stay in it.
bool Stage::sharpens_ball(Finding& finding) {
  if (!run_.level.ball.regulariser || index_ + 1 < levels_.size() || finding.what == Found::prior)
    return false;
  if (finding.what == Found::sphere) return use_rule(Method::sharp), true;
  finding.detail +=
      text(finding.detail.empty() ? "" : " ", "The run has not left the quadratic ball that it starts in.");
  return false;
}

Finding Stage::follow_rule() {
  try {
    return rule_->solve();
  } catch (const NotFinite&) {
    if (!guard_.excuses_failure()) throw;
    return {Found::pause};
  }
}

Finding Stage::search() {
  if (!run_.level.ball.sharp()) leaves_flat_start();
  if (run_.level.evaluator.screens()) screened_ ? flag_missed_data(run_) : screen_outliers(run_);
  if (!std::exchange(screened_, true) && run_.level.evaluator.screens()) use_rule(first_method(options_));
  while (true) {
    Finding finding = follow_rule();
    if (method_ == Method::sharp) return finding;
    if (moves_window(finding) || takes_aim(finding) || withdraws_aim(finding)) continue;
    const Scrutiny scrutiny = scrutinise(run_, finding.what, rule_->squared_radius(), index_ == 0);
    if (leaves_saddle(scrutiny)) continue;
    if (scrutiny.objection) return {Found::nothing, *scrutiny.objection};
    if (leaves_plateau(finding) || gives_up_window(finding) || narrows_window(finding) || falls_back(finding))
      continue;
    if (!reweighs_groups(finding) && !sharpens_ball(finding)) return finding;
  }
}

void Stage::begin(Ref<Vec> offset, Start start) {
  Position& position = run_.position;
  position.set_accuracy(run_.newton.multiplier(), offset ? position.ball.squared_norm(offset) : 0);
  // With a fixed radius, even the first point lies in the ball.
  if (offset && method_ == Method::fixed) offset = position.ball.confined(offset, *options_.rho);
  if (start == Start::checkpoint && run_.steps() == 0) position.centre();
  if (start == Start::guess && run_.goal.has_window()) {
    run_.start_from_guess(offset);
  } else {
    run_.start(offset);
  }
  if (!position.ball.metric.null_space().empty()) {
    weigh_null_space_afresh(run_.level, position.gradient(), run_.current().multiplier,
                            index_ == 0 && start != Start::checkpoint);
    run_.start(run_.current().offset);
  }
  if (start != Start::checkpoint) run_.record({});
}

Ending Stage::stop(const Stop& request) {
  const Reason reason = request.reason;
  try {
    if ((reason == Reason::interrupted || reason == Reason::time_limit) && method_ != Method::sharp)
      run_.salvage();
  } catch (const Stop&) {
    // The first request stands, and so to do nothing is a right answer.
  }
  return cut_short(run_, guard_, reason, request.detail);
}

Ending Stage::solve(Ref<Vec> offset, Start start) {
  try {
    try {
      begin(std::move(offset), start);
      Ending ending = judge(run_, guard_, aiming_, balance_, search());
      run_.level.holds_solution = ending.regularised && run_.position.model_holds_current();
      return ending;
    } catch (const Stop& request) {
      return stop(request);
    }
  } catch (const NotFinite& error) {
    return cut_short(run_, guard_, Reason::not_finite,
                     text("After the last good point, ", error.what(), "."));
  }
}

}  // namespace ivanov
