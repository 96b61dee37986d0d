#include "radius/guard.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "radius/rule.hpp"

namespace ivanov {
namespace {

/// The misfit at the truth has the relative deviation sqrt(2 / m). A level within this many is an honest
/// one's.
constexpr double plausible_deviations = 8;
/// A point with this relative residual is as good a place to linearise as the solution.
constexpr double nearly_stationary = 0.05;
/// Above the window, the guard looks again when a slow step has lowered lambda by this factor.
constexpr double review_spacing = 10;
/// An exact model's floor can be trusted from a point whose misfit is within this multiple of the level.
constexpr double close_enough = 4;
/// Without the guard, the least misfit is returned to within this share.
constexpr double floor_share = 1e-3;

const char* const stance_names[] = {"stated",  "narrowed",    "estimated",
                                    "doubted", "unreachable", "undetermined"};

}  // namespace

Guard::Guard(Run& run, double spent)
    : run_(run),
      active_(run.goal.has_level() && run.level.evaluator.gaussian() &&
              (run.options.noise_guard || run.options.estimate_noise)),
      spent_(spent) {
  if (active_) data_count_ = free_data(run.level);
}

void Guard::transfer(Memo& state) {
  std::string name = stance_names[static_cast<int>(stance_)];
  state("guard", name);
  const auto* found = std::find(std::begin(stance_names), std::end(stance_names), name);
  if (found != std::end(stance_names)) stance_ = static_cast<Stance>(found - stance_names);
  state("guard_final", final_);
  state("guard_abandoned", abandoned_);
  state("guard_moves", moves_);
  state("guard_shown", shown_);
  state("guard_floor", floor_);
  state("guard_refuted", refuted_);
  state("guard_spent", spent_);
  state("guard_crawls", crawls_);
  state("guard_beyond_rounding", beyond_rounding_);
  state("guard_last_gain", last_gain_);
  state("guard_reviewed_multiplier", reviewed_multiplier_);
  // What the guard decided under the other setting does not hold. Only an active guard finds a level.
  bool was_active = active_ || shown_ > 0 || stance_ == Stance::narrowed;
  state("guard_active", was_active);
  if (was_active != active_) reset();
}

void Guard::reset() {
  aim(Stance::stated, std::nullopt, false);
  abandoned_ = beyond_rounding_ = false;
  shown_ = floor_ = refuted_ = 0;
  moves_ = crawls_ = 0;
  reviewed_multiplier_ = infinity;
  reviewed_step_ = -1;
}

void Guard::stand_down() {
  reset();
  final_ = true;
}

bool Guard::narrow(double floor) {
  if (run_.goal.redirected()) return false;
  aim(Stance::stated, Window{floor, run_.window().upper}, true);
  return true;
}

void Guard::note(const Outcome& outcome) {
  if (!outcome.moved) return;
  spent_ = std::min(std::max(spent_, outcome.model.spent), data_count_);
  const bool held_back = outcome.fraction < 1 || outcome.model.damping > 0 || outcome.model.nonconvex;
  // Against the data's word, a run gets only a few steps that nonlinearity holds to a small share of the way.
  const bool crawls = outcome.decrease < least_kept * (run_.current().misfit - run_.window().upper);
  const bool reached = run_.least_misfit() <= run_.goal.stated_window().upper;
  if (stance_ == Stance::doubted && held_back && crawls && !reached) ++crawls_;
  // From far away, inexact products or metric solves may put even a linear model's misfit off by more than
  // the level. A step that shows this calls for a second look.
  const double error = std::abs(outcome.decrease + outcome.model.change);
  if (run_.exact() && stance_ == Stance::estimated && error > 2 * slight_share * shown_) final_ = false;
  last_gain_ = outcome.decrease / (run_.current().misfit + outcome.decrease);
}

/// A test that costs nothing: the data can only object to a fit that spends more than it pays for. A Krylov
/// space counts at least half of the parameters spent, where they are few enough to matter.
bool Guard::overspends(double spent, double misfit, double multiplier, double squared_norm) const {
  const double beyond_box = squared_norm - run_.position.ball.least_squared_norm;
  return 2 * spent >= parameters_paid(misfit, multiplier, beyond_box, data_count_);
}

bool Guard::suspicious() const {
  const Iterate& point = run_.current();
  return run_.steps() == 0 || overspends(spent_, point.misfit, run_.newton.multiplier(), point.squared_norm);
}

/// Whether the run has slowed down above its window, well past the last review.
bool Guard::slowing() const {
  return last_gain_ < slow_gain && run_.current().misfit > run_.window().upper &&
         run_.newton.multiplier() > 0 && review_spacing * run_.newton.multiplier() < reviewed_multiplier_;
}

bool Guard::arrived() const {
  const Iterate& point = run_.current();
  if (point.central) return point.misfit <= run_.window().upper;
  return run_.window().contains(point.misfit) &&
         (point.optimality || run_.position.stationary() ||
          point.residual_norm <= nearly_stationary * point.multiplier * point.norm());
}

bool Guard::undecided() const {
  if (final_ || !run_.goal.has_window() || run_.goal.eta_pending()) return false;
  return run_.goal.redirected() || run_.options.estimate_noise || run_.exact() || (active_ && suspicious());
}

bool Guard::exhausted() const { return stance_ == Stance::doubted && !abandoned_ && crawls_ >= patience; }

bool Guard::excuses_failure() {
  if (!doubted_at_ || abandoned_ || run_.exact()) return false;
  crawls_ = patience;
  return true;
}

bool Guard::due() const {
  if (exhausted()) return true;
  if (!undecided() || reviewed_step_ == run_.steps()) return false;
  if (!run_.goal.redirected()) {
    if (run_.options.estimate_noise) return true;
    if (run_.current().central && arrived()) return false;
    if (run_.exact()) return true;
  }
  return arrived() || (!run_.exact() && stance_ != Stance::doubted && slowing());
}

void Guard::aim(Stance stance, std::optional<Window> window, bool final) {
  if (stance != Stance::doubted || !doubted_at_)
    doubted_at_ = stance == Stance::doubted ? run_.current().offset : nullptr;
  stance_ = stance;
  final_ = final;
  run_.redirect(window);
}

/// The lowest misfit that the linearisation at the current point can speak of.
double Guard::least_trusted() const {
  return (run_.level.evaluator.quadratic() ? least_visible_share : least_kept) * run_.current().misfit;
}

/// Whether honest noise of the stated level could show as this one.
bool Guard::plausible(double level) const {
  const auto stated = run_.goal.stated();
  return !stated ||
         level <= (1 + plausible_deviations * std::sqrt(2 / data_count_)) * (*stated + run_.goal.eta());
}

/// Aims at the window of a level that the data show. The next linearisation may show another.
void Guard::adopt(double level, const Path& path) {
  const bool settled =
      run_.goal.redirected() && std::abs(level / run_.window().lower - 1) <= 2 * slight_share;
  const auto stance_at = [this](double at) {
    return plausible(at) ? Stance::estimated : Stance::unreachable;
  };
  const Stance stance = stance_at(level);
  const Stance present = stance_at(run_.window().lower);
  const bool within_sight = level >= least_trusted();
  // A level out of sight is approached through windows on the way. A step that strays does not raise them.
  if (!within_sight && run_.goal.redirected() && least_trusted() > run_.window().lower) return;
  // A closer fit sees more of the path. Where one has called for a far higher level, there is no going back.
  if (run_.goal.redirected() && level > close_enough * run_.window().lower) refuted_ = run_.window().lower;
  const bool circles = std::max(level, least_trusted()) < 2 * refuted_;
  // A search that is cut off has found no level if the data, seen from its window, show a far lower one.
  const bool contradicted = run_.options.estimate_noise && close_enough * level < run_.window().lower;
  const Stance last = contradicted ? Stance::undetermined : present;
  if (settled || circles) return aim(last, run_.window(), true);
  if (++moves_ > 2 * patience) return aim(within_sight ? last : Stance::undetermined, run_.window(), true);
  shown_ = std::max(level, least_trusted());
  Window window{shown_, run_.options.tau * shown_};
  // The prior did not fit the stated level, so the answer is a minimiser, however near to the prior.
  const double at_prior = path.highest() > 0 ? path.misfit(path.highest() / epsilon) : 0;
  if (run_.goal.stated() && stance == Stance::estimated && at_prior > 0 && at_prior <= window.upper) {
    const double first = path.misfit(path.highest());
    shown_ = std::min(shown_, std::max(first, at_prior / run_.options.tau));
    window = {shown_, (shown_ + at_prior) / 2};
  }
  const bool near = stance == Stance::estimated || run_.current().misfit <= close_enough * level;
  aim(stance, window, run_.level.evaluator.quadratic() && within_sight && near);
}

void Guard::follow_estimate(Scan& scan) {
  const Estimate estimate = estimate_noise(scan, data_count_, least_trusted());
  spent_ = estimate.spent;
  adopt(estimate.level, scan.path());
  if (!estimate.determined) stance_ = Stance::undetermined;
}

// Far from the solution, a nonlinear model's error looks like noise. So on the way, the data get a word only
// once the run's own steps have gone clearly past the likeliest multiplier.
void Guard::look_on_the_way(Scan& scan) {
  const double reached = scan.cover(run_.newton.multiplier());
  if (reached == 0) return;
  const Path path = scan.path().with(scan.probe(reached, 0));
  const double likeliest = path.likeliest(reached);
  if (path.rise(reached) < significant_cost) return;
  if (const ModelStep step = scan.towards(visible_target()); step.converged) {
    weigh_window(scan, step);
    if (stance_ == Stance::stated) final_ = false;
  } else if (const double level = path.shown(likeliest); plausible(level)) {
    if (level > run_.goal.stated_window().upper) adopt(level, scan.path());
  } else {
    shown_ = level;
    aim(Stance::doubted, std::nullopt, false);
  }
}

/// The stated window's middle, or as near to it as the model at this point can see.
double Guard::visible_target() const {
  return std::max(run_.goal.stated_window().target(), least_visible_share * run_.current().misfit);
}

/// The five cases of docs/method.md. `step` goes towards the visible target.
void Guard::weigh_window(Scan& scan, const ModelStep& step) {
  const Window window = run_.goal.stated_window();
  const bool reachable = !step.short_of_target || !step.converged;
  const bool seen_whole = step.converged && visible_target() == window.target();
  const double lowest = std::max(0.0, run_.current().misfit + step.change);
  floor_ = 0;
  // In a box the path takes products of its own.
  if (scan.in_box() && !step.short_of_target) {
    // The step's count of parameters is an upper bound, and the true one takes metric solves.
    const auto thrifty = [&](double spent) {
      return !overspends(spent, lowest, step.multiplier, step.squared_norm);
    };
    if (thrifty(step.spent) || (scan.at(step.multiplier, 0), thrifty(scan.path().spent(step.multiplier))))
      return aim(Stance::stated, std::nullopt, seen_whole);
  }
  const double least = scan.cover(step.multiplier, !step.converged);
  const Path& path = scan.path();
  const double likeliest = path.likeliest(least);
  if (!reachable) floor_ = scan.in_box() ? lowest : std::min(path.misfit(0), lowest);
  if (!std::isfinite(likeliest)) return adopt(run_.current().misfit, scan.path());

  if (reachable && path.rise(least) < significant_cost) return aim(Stance::stated, std::nullopt, seen_whole);
  if (const double misfit = path.misfit(likeliest); misfit < window.upper)
    return aim(Stance::narrowed, Window{std::max(misfit, window.lower), window.upper}, true);
  const double level = path.shown(likeliest);
  if (plausible(level)) return adopt(level, scan.path());
  if (floor_ < window.upper) {
    shown_ = level;
    beyond_rounding_ = least < epsilon * path.highest();
    return aim(Stance::doubted,
               reachable ? std::nullopt : std::optional(Window{std::max(floor_, window.lower), window.upper}),
               seen_whole);
  }
  // A linear model's estimate is the same from everywhere. Only its floor had to be seen from near by.
  if (run_.level.evaluator.quadratic() && stance_ == Stance::unreachable) return adopt(shown_, scan.path());
  const Estimate estimate = estimate_noise(scan, data_count_);
  adopt(estimate.determined && estimate.level > window.upper ? estimate.level : level, scan.path());
}

/// The run has failed to reach the stated window. If the data show why, it goes for theirs.
void Guard::give_up(Scan& scan) {
  if (!std::exchange(abandoned_, true) && stance_ == Stance::doubted) return adopt(shown_, scan.path());
  const Estimate estimate = estimate_noise(scan, data_count_);
  if (estimate.determined && estimate.level > run_.goal.stated_window().upper)
    return adopt(estimate.level, scan.path());
  aim(stance_, run_.goal.redirected() ? std::optional(run_.window()) : std::nullopt, true);
}

/// Without the data's word, only a model that is solved to its end can show that the window is out of reach.
void Guard::find_floor(Scan& scan, bool stuck) {
  const Window window = run_.goal.stated_window();
  const double misfit = run_.current().misfit;
  const double target = visible_target();
  const ModelStep step = scan.towards(target, stuck);
  if (!step.short_of_target || !step.converged || step.nonconvex || step.blind > step.rounding)
    return aim(Stance::stated, std::nullopt, step.converged && target == window.target());
  const double floor = misfit + step.change;
  if (!run_.level.evaluator.quadratic()) {
    // A model that is not exact must miss the window by more than all that it promises.
    if (!stuck || floor - window.upper <= -step.change) return;
    floor_ = floor;
    return aim(Stance::unreachable, std::nullopt, true);
  }
  if (floor < window.upper)
    return aim(Stance::stated, Window{std::max(floor, window.lower), window.upper}, true);
  floor_ = floor;
  // At a smaller multiplier, x would have less than half of its digits.
  const double least = misfit + scan.at(epsilon * step.highest).change;
  aim(Stance::unreachable, Window{(1 + floor_share / 10) * least, (1 + floor_share) * least},
      misfit <= close_enough * least);
}

void Guard::review(bool stuck) {
  const bool seen = std::exchange(reviewed_step_, run_.steps()) == run_.steps();
  if (run_.newton.multiplier() > 0) reviewed_multiplier_ = run_.newton.multiplier();
  // A window of the guard's own gets another try only if a new linearisation may mend it.
  if (stuck && run_.goal.redirected() && stance_ != Stance::doubted && (final_ || seen)) return;
  // The try may have led to where the model hardly runs.
  if ((stuck || exhausted()) && doubted_at_ && !abandoned_ && !run_.exact()) run_.start(doubted_at_);
  Scan scan(run_, active_ && run_.options.estimate_noise ? Scan::Purpose::probing : Scan::Purpose::verdict);
  if (!active_) return find_floor(scan, stuck);
  if (run_.options.estimate_noise) return follow_estimate(scan);
  if (stuck || abandoned_ || exhausted()) return give_up(scan);
  if (!run_.exact() && !arrived()) return look_on_the_way(scan);
  weigh_window(scan, scan.towards(visible_target()));
}

}  // namespace ivanov
