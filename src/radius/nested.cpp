// The nested rule: the paper's search for the radius, with a minimisation in each ball.
#include "newton/second_order.hpp"
#include "radius/ball.hpp"

namespace ivanov {
namespace {

/// Newton's step on r(rho) may grow rho this much: further out the tangent says nothing.
constexpr double most_growth = 1e4;
// With no lower end to the bracket, rho shrinks by a factor that is squared each time, from first to least.
constexpr double first_shrink = 0.9;
constexpr double least_shrink = 0.01;
/// A lower end that two radii in a row have failed to approach moves down by this power of the bracket.
constexpr double bracket_retreat = 7;
/// In a bracket this narrow, the misfit is not continuous in the radius.
constexpr double narrowest_bracket = 1e-8;

/// A step crawls if it gains less than this share of the way to the window,
constexpr double crawl_share = 1e-3;
/// and after so many of them a larger ball is the better bet.
constexpr int most_crawls = 8;
/// A ball is done with when its model promises less than this share of the way to the window.
constexpr double done_share = 0.01;
/// A larger ball is futile if it gains less than this share of the way, and half of what its slope promised.
constexpr double futile_share = 0.01;
constexpr int most_futile_balls = 3;

/// Whether a radius outside the window has had enough steps.
class Enough {
 public:
  explicit Enough(const Run& run) : run_(run) {}

  bool operator()(const Outcome& outcome) {
    const Window window = run_.window();
    const double distance = window.distance(run_.current().misfit);
    crawl_ = outcome.decrease < crawl_share * distance ? crawl_ + 1 : 0;
    if (crawl_ >= most_crawls) return true;
    if (run_.options.certify || distance == 0) return false;
    // Any point below the window proves the ball too large.
    if (run_.current().misfit <= window.lower) return true;
    // Above it, the model's predicted decrease stands in for the paper's eta.
    const ModelStep& model = outcome.model;
    return model.kind != SubproblemCase::interior && model.damping == 0 &&
           -model.change <= std::max(done_share * distance, std::min(run_.options.eta, distance));
  }

 private:
  const Run& run_;
  int crawl_ = 0;
};

class NestedRule : public Rule {
 public:
  explicit NestedRule(Run& run) : run_(run) {}

  const char* name() const override { return "nested"; }
  Finding solve() override;
  void transfer(State& state) override {
    state("radius", radius_);
    state("radius_low", low_);
    state("radius_high", high_);
  }
  double squared_radius() const override { return radius_; }
  void window_moved() override { low_ = high_ = 0; }
  void left_saddle() override { low_ = 0; }

 private:
  double first_radius() const;
  double next_radius(double shrink) const;

  Run& run_;
  // The present squared radius, and those known to be too small and too large. Zero stands for none.
  double radius_ = 0;
  double low_ = 0;
  double high_ = 0;
};

/// For a convex misfit, the target cannot lie closer than the gradient's line says.
double NestedRule::first_radius() const {
  const Iterate& point = run_.current();
  if (point.squared_norm > 0) return point.squared_norm;
  return point.gradient_norm > 0 ? std::pow((point.misfit - run_.window().target()) / point.gradient_norm, 2)
                                 : 1;
}

/// Newton's step on r(rho), whose slope is -lambda / 2, kept inside the bracket. From above it is often
/// useless, and with no lower end to the bracket the radius then shrinks by `shrink`.
double NestedRule::next_radius(double shrink) const {
  const Iterate& point = run_.current();
  const double newton = radius_ + 2 * (point.misfit - run_.window().target()) / point.multiplier;
  if (high_ == 0) return std::min(newton, most_growth * radius_);
  if (newton > std::max(low_, shrink * high_) && newton < high_) return newton;
  return low_ > 0 ? std::sqrt(low_ * high_) : shrink * high_;
}

Finding NestedRule::solve() {
  if (run_.current().squared_norm == 0 && run_.prior_fits()) return {Found::prior};
  if (radius_ == 0) radius_ = first_radius();
  int futile = 0;
  double promised = infinity;
  double shrink = first_shrink;
  int too_large = 0;
  while (true) {
    const double before = run_.current().misfit;
    const auto ending = minimise_in_ball(run_, radius_, Enough(run_));
    const bool converged = ending && ending->what != Found::nothing;
    const Window window = run_.window();
    const double misfit = run_.current().misfit;
    CurvePoint& entry = run_.add_curve_point();
    if (window.contains(misfit)) return ending.value_or(Finding());
    if (run_.options.certify && converged)
      entry.lagrangian_min_eigenvalue = lagrangian_eigenvalue(run_.position);

    if (misfit > window.upper) {
      const double gain = before - misfit;
      futile = gain < futile_share * window.distance(misfit) && gain < promised / 2 ? futile + 1 : 0;
      const bool inside = !on_sphere(run_.current().squared_norm, radius_);
      const bool interior = ending && ending->what == Found::inside;
      if (interior || futile >= most_futile_balls || (inside && (ending || futile > 0))) {
        const bool never_reached = run_.best().misfit > window.upper && high_ == 0;
        if (interior) return *ending;
        return {never_reached && (converged || futile > 0) ? Found::floor : Found::nothing};
      }
      if (inside) continue;
      low_ = radius_;
      too_large = 0;
    } else {
      if (run_.prior_fits()) return {Found::prior};
      shrink = std::max(shrink * shrink, least_shrink);
      high_ = std::min(radius_, run_.current().squared_norm);
      // A misfit that was too high proves nothing once the run has found a better valley.
      if (++too_large >= 2) low_ *= std::pow(low_ / high_, bracket_retreat);
    }
    if (high_ > 0 && high_ - low_ <= narrowest_bracket * high_)
      return {Found::nothing, "The misfit jumps across the window as the radius grows."};
    run_.check_budget();
    const double next = next_radius(shrink);
    promised = run_.current().multiplier > 0 ? run_.current().multiplier * (next - radius_) / 2 : infinity;
    radius_ = next;
    run_.newton.set_max_length(2 * run_.newton.max_length());
  }
}

}  // namespace

std::unique_ptr<Rule> make_nested_rule(Run& run) { return std::make_unique<NestedRule>(run); }

}  // namespace ivanov
