#include "solver/stage.hpp"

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
constexpr double stuck = 0.9;
/// The error counts once the misfit is within this multiple of the window that it would give.
constexpr double settled = 2;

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
      run_(levels[index], index, levels.delta(index), options_, prefix, summary.history, summary.curve) {
  run_.position.offer_gradient_scale(heritage.gradient_scale);
  if (heritage.multiplier) run_.newton.inherit(*heritage.multiplier);
  run_.goal.set_eta(heritage.eta, index == 0 && levels.size() > 1 && !options.rho);
  use_rule(first_rule(options_));
  run_.after_step = [this] {
    estimate_eta();
    after_step();
  };
  if (!options_.coarse_hessian || options_.trs_type != SubproblemType::cached) return;
  if (const Product coarse = levels.coarse_hessian(index)) {
    run_.newton.preconditioner = make_preconditioner(coarse, run_.level.layout, run_.level.metric,
                                                     {SubproblemType::cached, options_.cache_size, prefix});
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
  rule_->transfer(state);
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
  if (!run_.goal.has_window() || index_ + 1 == levels_.size() || run_.steps() == 0) return;
  const double misfit = run_.current().misfit;
  const double upper = run_.window().upper;
  const double kept = misfit / history_[history_.size() - 2].misfit;
  const bool first_estimate = run_.goal.eta_pending() && (kept > slowing || misfit <= nearing * upper);
  if (!first_estimate && !(kept > stuck && kept <= 1 && misfit > upper)) return;
  const auto change = change_on_next_level(run_.current());
  if (!change || *change <= run_.goal.eta() || misfit > settled * (upper + *change)) return;
  run_.goal.set_eta(*change);
  rule_->window_moved();
}

/// Without -ivanov_certify, only a search in a given ball pays for a look at hidden negative curvature.
bool Stage::wants_examination(const Finding& finding) const {
  if (finding.what != Found::sphere && finding.what != Found::inside) return false;
  return options_.certify ||
         (options_.hard_case && options_.hessian != HessianType::gauss_newton &&
          !run_.level.evaluator.semidefinite(Curvature::full) && rule_->squared_radius() > 0);
}

bool Stage::leave_saddle(const Examination& saddle) {
  run_.check_budget();
  if (!options_.hard_case) return false;
  const auto length =
      escape(run_.position, saddle, std::max(run_.current().squared_norm, rule_->squared_radius()));
  if (!length) return false;
  Outcome outcome;
  outcome.moved = outcome.full_hessian = outcome.model.nonconvex = true;
  outcome.model.length = *length;
  ++run_.level.other_counts.hard_cases;
  run_.newton.set_max_length(*length);
  run_.record(outcome);
  rule_->left_saddle();
  return true;
}

Finding Stage::search() {
  while (true) {
    const Finding finding = rule_->solve();
    const bool coupled = method() == std::string("coupled");
    if (coupled && finding.what == Found::nothing) {
      use_rule("nested");
      if (run_.best().offset != run_.current().offset) run_.position.move_to(run_.best().offset);
      continue;
    }
    if (!wants_examination(finding)) return finding;
    const Examination examination = examine(run_.position, !options_.certify);
    if (examination.verdict == Verdict::saddle && leave_saddle(examination)) {
      if (coupled) use_rule("nested");
      continue;
    }
    if (options_.certify) {
      certificate_ = examination;
      if (method() == std::string("nested"))
        run_.curve.back().lagrangian_min_eigenvalue = examination.eigenvalue;
    }
    if (examination.verdict != Verdict::saddle) return finding;
    return {Found::nothing, "The point is a saddle, which the run could not leave."};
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
    if (!(start == Start::guess && run_.goal.has_window() && run_.prior_fits())) run_.start(offset);
    if (start != Start::checkpoint) run_.record({});
    Ending ending = judge(run_, search());
    level.holds_solution = is_converged(ending.reason) && run_.position.model_holds_current();
    return ending;
  } catch (const Stop& stop) {
    return cut_short(run_, stop.reason);
  } catch (const NotFinite& error) {
    return cut_short(run_, Reason::not_finite, text("After the last good point, ", error.what(), "."));
  }
}

}  // namespace ivanov
