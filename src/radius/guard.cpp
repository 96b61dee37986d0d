#include "radius/guard.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

namespace ivanov {
namespace {

/// The misfit at the truth has the relative deviation sqrt(2 / m). A level within this many is an honest
/// one's.
constexpr double plausible_deviations = 8;
/// A Krylov space counts at least this share of the parameters spent, where they are few enough to matter.
constexpr double counted_share = 0.5;
/// A point with this relative residual is as good a place to linearise as the solution.
constexpr double nearly_stationary = 0.05;
/// Above the window, the guard looks again when a slow step has lowered lambda by this factor.
constexpr double review_spacing = 10;
/// An exact model's floor can be trusted from a point whose misfit is within this multiple of the level.
constexpr double close_enough = 4;
/// A level has settled when a new linearisation changes it by less than this share.
constexpr double settled_share = 0.02;
/// A level that has not settled after so many moves stays where it is.
constexpr int most_moves = 12;
/// A linearisation is trusted to lower the misfit to this share.
constexpr double least_kept = 0.05;
/// Against the data's word, a run gets this many steps that nonlinearity holds to this share of the way left.
constexpr int most_crawls = 6;
constexpr double crawl_share = 0.05;
// Without the guard, the least misfit is returned to within these shares,
constexpr double floor_lower = 1e-4;
constexpr double floor_upper = 9e-4;
/// or what can be had above this share of the highest curvature, where x still has half of its digits.
constexpr double floor_ratio = 1e-16;

const char* const stance_names[] = {"stated",  "narrowed",    "estimated",
                                    "doubted", "unreachable", "undetermined"};

}  // namespace

Guard::Guard(Run& run, double spent)
    : run_(run),
      active_(run.goal.has_window() && run.level.evaluator.squares() &&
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
  state("guard_spent", spent_);
}

void Guard::reset() {
  aim(Stance::stated, std::nullopt, false);
  abandoned_ = beyond_rounding_ = false;
  shown_ = floor_ = 0;
  moves_ = crawls_ = 0;
  reviewed_multiplier_ = infinity;
  reviewed_step_ = -1;
}

void Guard::stand_down() {
  reset();
  final_ = true;
}

void Guard::note(const Outcome& outcome) {
  if (!outcome.moved) return;
  spent_ = std::min(std::max(spent_, outcome.model.spent), data_count_);
  const bool held_back = outcome.fraction < 1 || outcome.model.damping > 0 || outcome.model.nonconvex;
  const bool crawls = outcome.decrease < crawl_share * (run_.current().misfit - run_.window().upper);
  if (stance_ == Stance::doubted && held_back && crawls) ++crawls_;
  last_gain_ = outcome.decrease / (run_.current().misfit + outcome.decrease);
}

/// A test that costs nothing: the data can only object to a fit that spends more than it pays for.
bool Guard::suspicious() const {
  const Iterate& point = run_.current();
  return run_.steps() == 0 ||
         spent_ >= counted_share * parameters_paid(point.misfit, run_.newton.multiplier(),
                                                   point.squared_norm - run_.level.least_squared_norm,
                                                   data_count_);
}

bool Guard::arrived() const {
  const Iterate& point = run_.current();
  if (point.central) return point.misfit <= run_.window().upper;
  return run_.window().contains(point.misfit) &&
         (point.evidence || run_.position.stationary() ||
          point.residual_norm <= nearly_stationary * point.multiplier * point.norm());
}

bool Guard::undecided() const {
  if (final_ || !run_.goal.has_window() || run_.goal.eta_pending()) return false;
  return run_.goal.redirected() || run_.options.estimate_noise || run_.exact() || (active_ && suspicious());
}

bool Guard::exhausted() const { return stance_ == Stance::doubted && !abandoned_ && crawls_ >= most_crawls; }

bool Guard::due() const {
  if (exhausted()) return true;
  if (!undecided() || reviewed_step_ == run_.steps()) return false;
  if (!run_.goal.redirected()) {
    if (run_.options.estimate_noise) return true;
    if (run_.current().central && arrived()) return false;
    if (run_.exact()) return true;
  }
  if (arrived()) return true;
  if (run_.exact() || stance_ == Stance::doubted) return false;
  return last_gain_ < slow_gain && run_.current().misfit > run_.window().upper &&
         review_spacing * run_.newton.multiplier() < reviewed_multiplier_;
}

void Guard::aim(Stance stance, std::optional<Window> window, bool final) {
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
void Guard::adopt(double level) {
  const double misfit = run_.current().misfit;
  const bool linear = run_.level.evaluator.quadratic();
  const double trusted = std::max(level, least_trusted());
  const bool settled =
      (run_.goal.redirected() && std::abs(level / run_.window().lower - 1) <= settled_share) ||
      ++moves_ > most_moves;
  const Stance stance = plausible(level) ? Stance::estimated : Stance::unreachable;
  if (settled) return aim(stance, run_.window(), true);
  shown_ = trusted;
  const bool certain =
      linear && trusted == level && (stance == Stance::estimated || misfit <= close_enough * level);
  aim(stance, Window{trusted, run_.options.tau * trusted}, certain);
}

void Guard::follow_estimate(Survey& survey) {
  const Estimate estimate = estimate_noise(survey, data_count_, least_trusted());
  spent_ = estimate.spent;
  adopt(estimate.level);
  if (!estimate.determined) stance_ = Stance::undetermined;
}

// Far from the solution, a nonlinear model's error looks like noise. So on the way, the data get a word only
// once the run's own steps have gone clearly past the likeliest multiplier.
void Guard::look_on_the_way(Survey& survey) {
  const double reached = survey.cover(run_.newton.multiplier());
  if (reached == 0) return;
  const Likelihood likelihood = survey.likelihood(data_count_, survey.probe(reached, 0));
  const double likeliest = likelihood.likeliest(reached);
  if (likelihood.rise(reached) < significant_cost) return;
  if (const ModelStep step = survey.towards(visible_target()); step.converged) {
    weigh_window(survey, step);
    if (stance_ == Stance::stated) final_ = false;
  } else if (const double level = likelihood.shown(likeliest); plausible(level)) {
    if (level > run_.goal.stated_window().upper) adopt(level);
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
void Guard::weigh_window(Survey& survey, const ModelStep& step) {
  const Window window = run_.goal.stated_window();
  const double least = survey.cover(step.multiplier, !step.converged);
  const Likelihood likelihood = survey.likelihood(data_count_);
  const double likeliest = likelihood.likeliest(least);
  const bool reachable = !step.short_of_target || !step.converged;
  const bool seen_whole = step.converged && visible_target() == window.target();
  floor_ = reachable ? 0 : std::min(likelihood.misfit(0), std::max(0.0, run_.current().misfit + step.change));
  if (!std::isfinite(likeliest)) return adopt(run_.current().misfit);

  if (reachable && likelihood.rise(least) < significant_cost)
    return aim(Stance::stated, std::nullopt, seen_whole);
  if (const double misfit = likelihood.misfit(likeliest); misfit < window.upper)
    return aim(Stance::narrowed, Window{std::max(misfit, window.lower), window.upper}, true);
  const double level = likelihood.shown(likeliest);
  if (plausible(level)) return adopt(level);
  if (floor_ < window.upper) {
    shown_ = level;
    beyond_rounding_ = least < floor_ratio * likelihood.highest();
    return aim(Stance::doubted, reachable ? std::nullopt : std::optional(Window{floor_, window.upper}),
               seen_whole);
  }
  // A linear model's estimate is the same from everywhere. Only its floor had to be seen from near by.
  if (run_.level.evaluator.quadratic() && stance_ == Stance::unreachable) return adopt(shown_);
  const Estimate estimate = estimate_noise(survey, data_count_);
  adopt(estimate.determined && estimate.level > window.upper ? estimate.level : level);
}

/// The run has failed to reach the stated window. If the data show why, it goes for theirs.
void Guard::give_up(Survey& survey) {
  if (!std::exchange(abandoned_, true) && stance_ == Stance::doubted) return adopt(shown_);
  const Estimate estimate = estimate_noise(survey, data_count_);
  if (estimate.determined && estimate.level > run_.goal.stated_window().upper) return adopt(estimate.level);
  aim(stance_, run_.goal.redirected() ? std::optional(run_.window()) : std::nullopt, true);
}

/// Without the data's word, only a model that is solved to its end can show that the window is out of reach.
void Guard::find_floor(Survey& survey, bool stuck) {
  const Window window = run_.goal.stated_window();
  const double misfit = run_.current().misfit;
  const double target = visible_target();
  const ModelStep step = survey.towards(target, stuck);
  if (!step.short_of_target || !step.converged || step.nonconvex || step.blind > step.rounding)
    return aim(Stance::stated, std::nullopt, step.converged && target == window.target());
  const double floor = misfit + step.change;
  if (!run_.level.evaluator.quadratic()) {
    // A model that is not exact must miss the window by more than all that it promises.
    if (!stuck || floor - window.upper <= -step.change) return;
    floor_ = floor;
    return aim(Stance::unreachable, std::nullopt, true);
  }
  if (floor < window.upper) return aim(Stance::stated, Window{floor, window.upper}, true);
  floor_ = floor;
  const double least = misfit + survey.at(floor_ratio * step.highest).change;
  aim(Stance::unreachable, Window{(1 + floor_lower) * least, (1 + floor_upper) * least},
      misfit <= close_enough * least);
}

void Guard::review(bool stuck) {
  const bool seen = std::exchange(reviewed_step_, run_.steps()) == run_.steps();
  if (run_.newton.multiplier() > 0) reviewed_multiplier_ = run_.newton.multiplier();
  // A window of the guard's own gets another try only if a new linearisation may mend it.
  if (stuck && run_.goal.redirected() && stance_ != Stance::doubted && (final_ || seen)) return;
  Survey survey(run_);
  if (!active_) return find_floor(survey, stuck);
  if (run_.options.estimate_noise) return follow_estimate(survey);
  if (stuck || abandoned_ || exhausted()) return give_up(survey);
  if (!run_.exact() && !arrived()) return look_on_the_way(survey);
  weigh_window(survey, survey.towards(visible_target()));
}

}  // namespace ivanov
