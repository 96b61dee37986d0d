#include "solver/stage.hpp"

#include "newton/escape.hpp"
#include "petsc/errors.hpp"
#include "record/reasons.hpp"
#include "trs/preconditioner.hpp"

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

/// Before a run gives up, it looks for a move that gains this share of the way to its window, or to zero.
constexpr double worthwhile_share = 0.1;

Options options_for(Options options, bool finest) {
  if (!finest && !options.stop_early) {
    options.rtol = std::max(options.rtol, coarse_rtol);
    options.certify = false;
  }
  return options;
}

}  // namespace

std::string first_rule(const Options& options) {
  if (options.rho) return "fixed";
  if (options.lcurve) return "lcurve";
  // Only the cache makes moving the radius inside a subproblem free.
  const bool coupled =
      options.radius_update == RadiusUpdate::coupled && options.trs_type == SubproblemType::cached;
  return coupled ? "coupled" : "nested";
}

Stage::Stage(const Hierarchy& levels, int index, const Options& options, const std::string& prefix,
             const Heritage& heritage, Summary& summary)
    : levels_(levels),
      index_(index),
      options_(options_for(options, index + 1 == levels.size())),
      history_(summary.history),
      run_(levels[index], index, levels.delta(index), options_, prefix, summary.history, summary.curve),
      guard_(run_, heritage.spent) {
  run_.position.offer_gradient_scale(heritage.gradient_scale);
  if (heritage.multiplier) run_.newton.inherit(*heritage.multiplier);
  run_.goal.set_eta(heritage.eta, index == 0 && levels.size() > 1 && !options.rho && levels.delta(index));
  use_rule(first_rule(options_));
  run_.after_step = [this](const Outcome& outcome) {
    guard_.note(outcome);
    estimate_eta();
    after_step();
  };
  run_.wants_pause = [this] { return guard_.due(); };
  if (!options_.coarse_hessian || options_.trs_type != SubproblemType::cached) return;
  if (const Product coarse = levels.coarse_hessian(index)) {
    run_.newton.set_preconditioner(make_preconditioner(
        coarse, run_.level.layout, run_.level.metric, {SubproblemType::cached, options_.cache_size, prefix}));
  }
}

void Stage::use_rule(const std::string& name) {
  const auto make = name == "fixed"     ? make_fixed_rule
                    : name == "lcurve"  ? make_lcurve_rule
                    : name == "coupled" ? make_coupled_rule
                                        : make_nested_rule;
  rule_ = make(run_);
}

void Stage::transfer(State& state) {
  std::string name = method();
  state("method", name);
  // A run that has fallen back stays so. Otherwise the options choose.
  if (state.restoring && name == "nested") use_rule(name);
  run_.transfer(state);
  guard_.transfer(state);
  rule_->transfer(state);
}

bool Stage::at_final_radius() const {
  const Iterate& point = run_.current();
  if (options_.rho) return on_sphere(point.squared_norm, *options_.rho);
  return run_.goal.has_window() && run_.window().contains(point.misfit) && !guard_.undecided() &&
         guard_.stance() != Stance::unreachable && guard_.stance() != Stance::undetermined;
}

std::optional<double> Stage::change_on_next_level(const Iterate& point) const {
  Level& next = levels_[index_ + 1];
  next.evaluator.set_accuracy(run_.level.evaluator.accuracy());
  // Passing through the offset gives, to the last bit, the point that the next level will start from.
  const auto misfit =
      next.evaluator.value(next.point(next.offset(levels_.refine(index_, run_.level.point(point.offset)))));
  return misfit ? std::optional(std::abs(*misfit - point.misfit)) : std::nullopt;
}

// The coarsest level has no level below to learn its error from. So when its misfit nears the window or
// stops falling fast, it asks the next level, and settles once the change is a fair share of what is left.
void Stage::estimate_eta() {
  if (!run_.goal.has_window() || run_.steps() == 0) return;
  const double misfit = run_.current().misfit;
  const double upper = run_.window().upper;
  const double kept = misfit / history_[history_.size() - 2].misfit;
  const bool first_estimate = run_.goal.eta_pending() && (kept > slowing || misfit <= nearing * upper);
  if (first_estimate || (kept > stagnant && kept <= 1 && misfit > upper)) measure_eta();
}

/// Returns whether the window has moved.
bool Stage::measure_eta() {
  if (!run_.goal.stated() || run_.goal.redirected() || index_ + 1 == levels_.size()) return false;
  const auto change = change_on_next_level(run_.current());
  if (!change || *change <= run_.goal.eta() ||
      run_.current().misfit > settled * (run_.window().upper + *change))
    return false;
  run_.goal.set_eta(*change);
  guard_.reset();
  rule_->window_moved();
  return true;
}

void Stage::move_to_lower_point(Vec offset) {
  Outcome outcome;
  outcome.full_hessian = outcome.model.nonconvex = true;
  outcome.length = std::sqrt(run_.level.metric.squared_norm(displaced(offset, -1, run_.current().offset)));
  outcome.model.spent = 0;
  outcome.decrease = run_.current().misfit;
  outcome.moved = run_.position.move_to(offset);
  outcome.decrease -= run_.current().misfit;
  ++run_.level.other_counts.hard_cases;
  run_.newton.set_max_length(outcome.length);
  guard_.reset();
  run_.record(outcome);
  rule_->left_saddle();
}

/// A linearisation is blind to a saddle and to the edge of a plateau. This looks for either, and moves on.
bool Stage::finds_way_down(double least_gain) {
  if (run_.level.evaluator.convex() || !options_.hard_case) return false;
  const Ref<Vec> lower = find_lower_point(run_.position, examine(run_.position, true),
                                          options_.rho.value_or(infinity), least_gain);
  if (!lower) return false;
  run_.check_budget();
  move_to_lower_point(lower);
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
    if (finds_way_down(misfit - *guard_.floor() + worthwhile_share * distance)) return true;
  }
  if (!(run_.window() != before)) return false;
  // A coarse level takes the excess for its own error, and leaves the verdict on the noise to the finest.
  if (index_ + 1 < levels_.size() && run_.goal.stated() && guard_.shown() &&
      guard_.stance() != Stance::doubted) {
    run_.goal.set_eta(run_.goal.eta() + run_.window().target() - run_.goal.stated_window().target());
    guard_.stand_down();
  }
  if (stuck || guard_.stance() == Stance::unreachable) use_rule(first_rule(options_));
  rule_->window_moved();
  return true;
}

// Inside the ball nothing else keeps a saddle from passing. On the sphere the run's own descent speaks
// against one, and only a search in a given ball pays to make sure.
bool Stage::wants_examination(Found found) const {
  const Evaluator& evaluator = run_.level.evaluator;
  if (found != Found::sphere && found != Found::inside) return false;
  if (options_.certify) return true;
  if (evaluator.convex()) return false;
  if (found == Found::inside) return true;
  const bool never_moved = run_.steps() == 0 && index_ == 0;
  const bool in_given_ball = rule_->squared_radius() > 0 && options_.hessian != HessianType::gauss_newton &&
                             evaluator.has_full_hessian();
  return options_.hard_case && (never_moved || in_given_ball);
}

/// The finding as far as the curvature lets it stand. Nothing if the run has moved on to a lower point.
std::optional<Finding> Stage::examined(const Finding& finding) {
  const Iterate& point = run_.current();
  const bool boundless = finding.what == Found::inside && !options_.rho;
  const double ball = boundless ? infinity : std::max(point.squared_norm, rule_->squared_radius());
  const Examination examination = examine(run_.position, !options_.certify);
  const bool saddle = examination.verdict == Verdict::saddle;
  const bool unclear =
      examination.verdict == Verdict::undecided || examination.verdict == Verdict::gauss_newton_cannot_tell;
  Ref<Vec> lower;
  if (saddle ? options_.hard_case
             : unclear && !run_.level.evaluator.convex() &&
                   (finding.what == Found::inside || examination.curvature < 0)) {
    const double slack = point.evidence ? point.evidence->slack : point.noise;
    lower = find_lower_point(run_.position, examination, ball,
                             saddle ? slack : std::max(slack, gain_tolerance(run_.position)));
  }
  run_.check_requests();
  if (lower && options_.hard_case) {
    run_.check_budget();
    move_to_lower_point(lower);
    return std::nullopt;
  }
  if (options_.certify) {
    certificate_ = examination;
    if (method() == std::string("nested"))
      run_.curve.back().lagrangian_min_eigenvalue = examination.eigenvalue;
  }
  if (!saddle && !lower) return finding;
  return Finding{Found::nothing, text("The point is a saddle, with a curvature of ", examination.curvature,
                                      ", which the run could not leave.")};
}

Finding Stage::search() {
  const Iterate& point = run_.current();
  // No rule can start without a gradient, and no noise can be told from a signal that the model does not see.
  if (point.gradient_norm == 0 && !options_.rho &&
      !(run_.goal.has_window() && point.misfit <= run_.window().upper))
    finds_way_down(gain_tolerance(run_.position));
  while (true) {
    Finding finding = rule_->solve();
    const bool coupled = method() == std::string("coupled");
    if (finding.what == Found::pause || guard_.due()) {
      if (consult_guard(false) || finding.what == Found::pause) continue;
    }
    if (wants_examination(finding.what)) {
      const auto standing = examined(finding);
      if (!standing && coupled) use_rule("nested");
      if (!standing) continue;
      if (standing->what != finding.what) return *standing;
    }
    if (finding.what == Found::nothing && run_.best().offset != point.offset)
      run_.position.move_to(run_.best().offset);
    const bool stuck = run_.goal.has_window() && run_.least_misfit() > run_.window().upper;
    if (finding.what == Found::nothing && !coupled && (stuck || options_.rho)) {
      const double way = stuck ? run_.window().distance(point.misfit) : std::abs(point.misfit);
      if (finds_way_down(std::max(worthwhile_share * way, point.noise))) continue;
    }
    // The nested rule can do no more for an exact model than the coupled one, but to say why.
    const bool last_resort = finding.what != Found::nothing || !coupled;
    if (stuck && (last_resort || run_.exact()) && consult_guard(true)) continue;
    if (last_resort) return finding;
    use_rule("nested");
  }
}

Ending Stage::solve(Vec offset, Start start) {
  Level& level = run_.level;
  try {
    const double squared_norm = offset ? level.metric.squared_norm(offset) : 0;
    run_.position.set_accuracy(run_.newton.multiplier(), squared_norm);
    // With a fixed radius, even the first point lies in the ball.
    if (offset && options_.rho)
      check(VecScale(offset, std::min(1.0, std::sqrt(*options_.rho / squared_norm))));
    if (start == Start::guess && run_.goal.has_window()) {
      run_.start_from_guess(offset);
    } else {
      run_.start(offset);
    }
    if (start != Start::checkpoint) run_.record({});
    Ending ending = judge(run_, guard_, search());
    level.holds_solution = ending.regularised && run_.position.model_holds_current();
    return ending;
  } catch (const Stop& stop) {
    return cut_short(run_, guard_, stop.reason);
  } catch (const NotFinite& error) {
    return cut_short(run_, guard_, Reason::not_finite,
                     text("After the last good point, ", error.what(), "."));
  }
}

}  // namespace ivanov
