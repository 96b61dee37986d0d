#include "radius/aim.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "petsc/errors.hpp"
#include "radius/rule.hpp"

namespace ivanov {
namespace {

/// From this multiple of the window on, a linearisation shows the path as the solution's would.
constexpr double near_misfit = 2;
/// The likeliest multiplier is found again at its own solution, until it moves by less than this factor.
constexpr double settled_ratio = 1.3;
/// A run stays off the window's edge by as much as this share of the multiplier moves the misfit.
constexpr double edge_share = 0.05;
/// The default aim lowers lambda only while a subproblem takes at most this share and so many more products.
constexpr double dearer_share = 0.3;
constexpr long spare_products = 4;

bool has_chi_square(const Run& run) {
  return run.level.evaluator.has_factors() && !run.level.problem.misfit &&
         run.options.misfit != MisfitType::lp;
}

bool sigma_gave_delta(const Run& run) {
  const Options& options = run.options;
  return run.level.evaluator.data().calibrated && !options.delta && !options.noise_norm &&
         !options.noise_relative && !options.estimate_noise;
}

/// The noise guard's first test.
bool rises(Scan& scan, double multiplier) {
  scan.at(multiplier);
  return scan.path().rise(multiplier) >= significant_cost;
}

}  // namespace

double noise_variance(const Level& level, double delta) {
  const Evaluator& evaluator = level.evaluator;
  if (evaluator.squares()) return 2 * delta / evaluator.data().count;
  return evaluator.gaussian() ? delta / evaluator.misfit()->expected_value().value_or(delta) : 1;
}

Aiming::Aiming(Run& run, Guard& guard, bool finest)
    : run_(run), guard_(guard), held_(run.options.aim == Aim::automatic) {
  const Options& options = run.options;
  require(options.aim <= Aim::middle || has_chi_square(run), "-", run.position.prefix, "ivanov_aim ",
          options.aim == Aim::fitted ? "fitted" : "likeliest",
          " needs a model, data and the squares, huber or poisson misfit");
  if (!finest || !run.goal.has_level() || options.balance) return;
  const bool by_default = has_chi_square(run) && sigma_gave_delta(run) && options.tau == Options().tau;
  aim_ = !held_ ? options.aim : by_default ? Aim::fitted : Aim::middle;
}

void Aiming::transfer(Memo& state) {
  // A release that knew no aims went to the middle. So does a run that is now told another aim, at first.
  int saved = state.restoring ? -1 : 2 * static_cast<int>(aim_) + held_;
  state("aim", saved);
  if (saved < 0 && held_) aim_ = Aim::middle;
  if (saved != 2 * static_cast<int>(aim_) + held_) {
    if (run_.goal.has_level() && !run_.options.balance) run_.goal.aim_at(0);
    return;
  }
  state("aim_reviews", reviews_);
  state("aim_waits", waits_);
}

bool Aiming::trusts_level() const {
  const Stance stance = guard_.stance();
  return stance != Stance::unreachable && stance != Stance::undetermined &&
         (!held_ || stance != Stance::doubted);
}

bool Aiming::due() const {
  const Iterate& point = run_.current();
  if (rechecks()) {
    const double scale = run_.goal.multiplier() * point.norm();
    return std::hypot(point.residual_norm, point.multiplier * point.norm() - scale) <= scale / 2;
  }
  if (!pending() || guard_.due() || !trusts_level()) return false;
  if (waits_ ? guard_.open() : run_.options.estimate_noise && guard_.undecided()) return false;
  const Window window = run_.window();
  const double misfit = run_.current().misfit;
  if (run_.exact()) return least_visible_share * misfit < slight_share * (window.upper - window.lower);
  return misfit <=
         (run_.newton.multiplier() > 0 && !waits_ && aim_ != Aim::likeliest ? near_misfit : 1) * window.upper;
}

bool Aiming::due_at_end() const { return pending() ? trusts_level() : rechecks(); }

bool Aiming::rechecks() const {
  return aim() == Aim::likeliest && !run_.level.evaluator.quadratic() && reviews_ < patience;
}

/// `start` is the step to the window's middle.
bool Aiming::choose(Scan& scan, const ModelStep& start) {
  Goal& goal = run_.goal;
  const double variance =
      noise_variance(run_.level, guard_.stance() == Stance::estimated ? *guard_.shown() : *goal.stated());
  if (held_) return aim_inside_window(scan, start.multiplier, variance), true;
  if (aim_ == Aim::fitted) {
    goal.aim_at(scan.descend(start.multiplier, 1 / closer_fit, [&](const Path& path, double least) {
      return path.knowing(variance).fitted(start.multiplier, least);
    }));
    return true;
  }
  const double before = goal.multiplier();
  const double multiplier = scan.likeliest(before > 0 ? before / 4 : start.multiplier, variance);
  const bool settled = multiplier < settled_ratio * before && before < settled_ratio * multiplier;
  if (!std::isfinite(multiplier) || settled) return false;
  goal.aim_at(multiplier);
  return true;
}

// Inside the window, a closer fit does no harm, so the subspace's own count of the parameters serves.
void Aiming::aim_inside_window(Scan& scan, double middle, double variance) {
  const Window window = run_.goal.window();
  const Path& path = scan.path();
  const auto products = [this] { return run_.level.counts().products; };
  const long budget = products() + spare_products +
                      std::lround(dearer_share * static_cast<double>(run_.level.subspace->size()));
  double edge = 0;
  double found = 0;
  double affordable = 0;
  scan.at(middle);
  for (double reached = middle; affordable == 0;) {
    const double least = reached / closer_fit;
    edge = path.multiplier_for(window.lower, least);
    found = path.knowing(variance).fitted(middle, edge);
    // The steps themselves find the edge, but the rule needs to see a closer fit than its own.
    const double needed = found == edge ? edge : found / std::sqrt(closer_fit);
    if (reached <= 2 * needed) break;
    const double next = std::max(needed, reached / 2);
    if (!scan.affords(next, budget - products())) affordable = std::sqrt(reached * next);
    reached = next;
  }
  const double width = window.upper - window.lower;
  const double rise =
      std::max(path.misfit(edge) - path.misfit((1 - edge_share) * edge), edge_share * edge_share * variance);
  // A power of two of the width does not depend on the details of the scan.
  const double margin =
      width * std::ldexp(1, std::min(-2, std::ilogb((rise + run_.current().noise) / width) + 1));
  // The classic solver takes no target, and so needs the edge's own multiplier.
  const bool targets = run_.options.trs_type == SubproblemType::cached;
  const double multiplier = found > edge
                                ? std::min(found, path.multiplier_for(window.upper - width / 4, middle))
                                : edge * (targets ? 0.5 : 1 + edge_share);
  run_.goal.aim_at(std::max(multiplier, affordable), margin);
}

bool Aiming::review() {
  ++reviews_;
  const Window window = run_.window();
  const bool at_prior =
      run_.goal.multiplier() == 0 && run_.current().central && run_.current().misfit <= window.upper;
  if (at_prior && (run_.current().gradient_norm == 0 || (held_ && run_.current().misfit <= window.lower)))
    return false;
  Scan scan(run_, held_                 ? Scan::Purpose::steering
                  : aim_ == Aim::fitted ? Scan::Purpose::probing
                                        : Scan::Purpose::deep);
  if (at_prior) {
    // A wide window may hide a clear signal.
    const ModelStep first = scan.at(0);
    const Path known = scan.path().knowing(noise_variance(run_.level, window.lower));
    return known.difference(ample_ratio * first.highest, first.multiplier) > decisive_cost &&
           choose(scan, first);
  }
  if (run_.goal.multiplier() > 0) {
    if (choose(scan, {})) return true;
    reviews_ = patience;
    return false;
  }
  const ModelStep middle = scan.towards(window.target());
  // A recycled basis that has been emptied shows no curvature, and the path then has no end.
  const bool doubts = !middle.on_target || middle.highest == 0 ||
                      (guard_.open() && !waits_ && rises(scan, middle.multiplier));
  if (doubts) {
    if (!std::exchange(waits_, true)) reviews_ = 0;
    return false;
  }
  guard_.conclude();
  if (!run_.level.evaluator.convex()) departure_ = run_.current().offset;
  return choose(scan, middle);
}

bool Aiming::withdraw() {
  if (aim() == Aim::middle) return false;
  run_.goal.aim_at(0);
  if (departure_) run_.start(departure_);
  return true;
}

}  // namespace ivanov
