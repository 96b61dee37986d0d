// The nested rule: the paper's search for the radius, with a minimisation in each ball.
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "newton/second_order.hpp"
#include "petsc/errors.hpp"
#include "radius/ball.hpp"

namespace ivanov {
namespace {

/// Newton's step on r(rho) may grow rho this much: further out the tangent says nothing. It shrinks at most
/// by the root of this.
constexpr double most_growth = 1e4;
/// At first rho shrinks at most by this factor, which is squared for each ball in a row that is too large.
constexpr double first_shrink = 0.9;
/// A lower end that two radii in a row have failed to approach moves down by this power of the bracket.
constexpr double bracket_retreat = 7;

/// Whether a radius outside the window has had enough steps.
class Enough {
 public:
  explicit Enough(const Run& run) : run_(run) {}

  bool operator()(const Outcome& outcome) {
    const Window window = run_.window();
    const double distance = window.distance(run_.current().misfit);
    // After a few steps that gain far less than a slight share, a larger ball is the better bet. Those
    // that gain nothing at all lead to the optimality tests instead.
    if (outcome.decrease > outcome.noise)
      crawl_ = 10 * outcome.decrease < slight_share * distance ? crawl_ + 1 : 0;
    if (crawl_ > patience || run_.wants_pause()) return true;
    if (run_.options.certify || distance == 0) return false;
    // Any point below the window proves the ball too large.
    if (run_.current().misfit <= window.lower) return true;
    // Above it, the model's predicted decrease stands in for the paper's eta.
    const ModelStep& model = outcome.model;
    return model.kind != SubproblemCase::interior && model.damping == 0 &&
           -model.change <= std::max(slight_share * distance, std::min(run_.options.eta, distance));
  }

 private:
  const Run& run_;
  int crawl_ = 0;
};

class NestedRule : public Rule {
 public:
  explicit NestedRule(Run& run) : run_(run) {}

  Finding solve() override;
  void transfer(Memo& state) override {
    state("radius", radius_);
    state("radius_low", low_);
    state("radius_high", high_);
    state("ball_first_misfit", before_);
    state("ball_last_gain", last_gain_);
    state("ball_promise", promised_);
    state("ball_shrink", shrink_);
    state("futile_balls", futile_);
    state("large_balls", too_large_);
  }
  double squared_radius() const override { return radius_; }
  void window_moved() override {
    low_ = high_ = 0;
    futile_ = too_large_ = 0;
    shrink_ = first_shrink;
  }
  void left_saddle() override {
    window_moved();
    if (radius_ > 0) radius_ = std::max(radius_, run_.current().squared_norm);
  }

 private:
  double first_radius() const;
  double next_radius() const;
  std::optional<Finding> above_window(const std::optional<Finding>& ending, double gain);
  void below_window();

  Run& run_;
  // The present squared radius, and those known to be too small and too large. Zero stands for none.
  double radius_ = 0;
  double low_ = 0;
  double high_ = 0;
  Ref<Vec>
      below_;  ///< The offset that showed `high_` to be too large, if the misfit may have several valleys.
  double before_ = NAN;  ///< The misfit on entering the present ball.
  double last_gain_ = infinity;
  double shrink_ = first_shrink;
  double promised_ = infinity;  ///< The gain that the slope of r(rho) promised for the present ball.
  // Balls in a row that were futile, and too large.
  int futile_ = 0;
  int too_large_ = 0;
};

/// For a convex misfit, the target cannot lie closer than the gradient's line says.
double NestedRule::first_radius() const {
  const Iterate& point = run_.current();
  const double gap = std::max(point.misfit - run_.window().target(), 0.0);
  // Near a minimiser of the misfit that line is flat, and says nothing.
  const bool sloping = point.gradient_norm > 0 && run_.steps() == 0;
  const double least = run_.position.ball.least_squared_norm;
  const double squared_radius =
      std::max(point.squared_norm, sloping ? least + std::pow(gap / point.gradient_norm, 2) : 0);
  return squared_radius > least && std::isfinite(squared_radius) ? squared_radius : 2 * least + 1;
}

/// Newton's step on r(rho), whose slope is -lambda / 2, kept inside the bracket. From above it is often
/// useless, and the radius then goes to the bracket's middle, but shrinks only so much.
double NestedRule::next_radius() const {
  const Iterate& point = run_.current();
  const double multiplier = point.optimality ? point.optimality->multiplier : point.multiplier;
  const double newton = radius_ + 2 * (point.misfit - run_.window().target()) / multiplier;
  if (high_ == 0) return std::min(newton, most_growth * radius_);
  const double least = run_.position.ball.least_squared_norm;
  const double shrunk = least + shrink_ * (high_ - least);
  if (newton > std::max(low_, shrunk) && newton < high_) return newton;
  return std::max(std::sqrt(low_ * high_), shrunk);
}

/// Returns a finding if no larger ball is worth a try.
std::optional<Finding> NestedRule::above_window(const std::optional<Finding>& ending, double gain) {
  const Iterate& point = run_.current();
  const double distance = run_.window().distance(point.misfit);
  const bool waning = gain <= std::exchange(last_gain_, gain) + point.noise && !run_.level.evaluator.convex();
  // A ball is futile if it gains little of the way, less than the last, and less than half of its slope's
  // promise.
  futile_ = waning && gain < slight_share * distance && gain < promised_ / 2 ? futile_ + 1 : 0;
  const bool inside = !on_sphere(point.squared_norm, radius_);
  // A ball in which nothing is to gain may still be too small to show what a larger one holds.
  const auto minimises_everywhere = [&] { return !run_.newton.settle(radius_ / (epsilon * epsilon)); };
  if (ending && ending->what == Found::inside) {
    const bool final = point.optimality->rounding || high_ > 0 || 2 * futile_ >= patience;
    return final || minimises_everywhere() ? ending : std::nullopt;
  }
  if (ending && inside) return ending;
  if (2 * futile_ >= patience || (inside && futile_ > 0)) {
    if (inside && minimises_everywhere()) return Finding{Found::inside};
    return Finding{Found::nothing,
                   text("The last ball gained ", gain, ", where the window is ", distance, " away.",
                        ending && !ending->detail.empty() ? " " + ending->detail : "")};
  }
  if (!inside) low_ = radius_;
  too_large_ = 0;
  shrink_ = first_shrink;
  return std::nullopt;
}

void NestedRule::below_window() {
  shrink_ = std::max(shrink_ * shrink_, 1 / std::sqrt(most_growth));
  high_ = std::min(radius_, run_.current().squared_norm);
  if (!run_.level.evaluator.convex()) below_ = run_.current().offset;
  // A misfit that was too high proves nothing once the run has found a better valley.
  if (++too_large_ >= 2)
    low_ *= agreed(comm_of(run_.level.layout.get()), std::pow(low_ / high_, bracket_retreat));
}

Finding NestedRule::solve() {
  const Iterate& point = run_.current();
  if (point.central && run_.prior_fits()) return {Found::prior};
  if (run_.wants_pause()) return {Found::pause};
  if (radius_ == 0) radius_ = first_radius();
  // The limit on steps does not end balls that take none.
  for (int stepless = 0, steps = run_.steps(); stepless < 2 * most_trials;
       stepless = std::exchange(steps, run_.steps()) == run_.steps() ? stepless + 1 : 0) {
    if (std::isnan(before_)) before_ = point.misfit;
    const auto ending = minimise_in_ball(run_, radius_, Enough(run_));
    if (!ending && run_.wants_pause()) return {Found::pause};
    const double gain = std::exchange(before_, NAN) - point.misfit;
    const Window window = run_.window();
    CurvePoint& entry = run_.add_curve_point();
    if (window.contains(point.misfit)) return ending.value_or(Finding());
    if (run_.options.certify && ending && ending->what != Found::nothing)
      entry.lagrangian_min_eigenvalue = lagrangian_eigenvalue(run_.position);

    // A minimiser whose misfit is rounding error is one of a ball that is far too large.
    const bool drowned = ending && ending->what == Found::inside && point.optimality->rounding &&
                         point.misfit - point.optimality->gain <= window.upper;
    if (point.misfit > window.upper && !drowned) {
      if (const auto finding = above_window(ending, gain)) return *finding;
      if (!ending && !on_sphere(point.squared_norm, radius_)) continue;
    } else {
      if (run_.prior_fits()) return {Found::prior};
      below_window();
    }
    if (high_ > 0 && high_ - low_ <= std::sqrt(epsilon) * high_)
      return {Found::nothing, "The misfit jumps across the window as the radius grows."};
    run_.check_budget();
    const double next = next_radius();
    promised_ = point.multiplier > 0 ? point.multiplier * (next - radius_) / 2 : infinity;
    radius_ = next;
    // Near a ball that was too large, its own valley is a better start than that of a smaller ball.
    if (high_ > 0 && below_ && next >= first_shrink * high_ && point.misfit > window.upper)
      run_.start(below_);
    run_.newton.set_max_length(2 * run_.newton.max_length());
  }
  return {Found::nothing, "No radius leads to a step."};
}

}  // namespace

std::unique_ptr<Rule> make_nested_rule(Run& run) { return std::make_unique<NestedRule>(run); }

}  // namespace ivanov
