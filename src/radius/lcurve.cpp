// The L-curve: trace misfit against rho as lambda falls, and go back to the corner.
#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "model/residuals.hpp"
#include "petsc/errors.hpp"
#include "radius/corner.hpp"
#include "radius/rule.hpp"

namespace ivanov {
namespace {

// The ratio of the multipliers of two points: eight a decade where they come from the subspace, and three
// where each takes Newton steps.
constexpr double predicted_ratio = 0.7498942093324559;
constexpr double solved_ratio = 0.4641588833612779;
// How closely a point's own multiplier must match the one asked for: on the way, and at the corner.
constexpr double loosely = 0.2;
constexpr double closely = 0.01;
/// A misfit or a multiplier below this share of the first is rounding error.
constexpr double least_share = 1e-13;
// Only noise is left to fit once rho has grown this much past the corner: sooner if the curve is flat.
constexpr double growth_past_corner = 10;
constexpr double growth_if_flat = 4;

bool trace_is_over(const std::vector<CurvePoint>& curve) {
  if (curve.empty()) return false;
  if (curve.back().lambda < least_share * curve.front().lambda) return true;
  const auto corner = find_corner(curve);
  const double growth = corner ? curve.back().rho / curve[*corner].rho : 0;
  return growth > (steepness(curve.back()) < least_turn ? growth_if_flat : growth_past_corner);
}

class LCurveRule : public Rule {
 public:
  explicit LCurveRule(Run& run) : run_(run) {}

  Finding solve() override;
  void transfer(Memo& state) override { state("corner", corner_); }

 private:
  bool settle(double multiplier, double closeness);
  bool add_predicted_point(double multiplier);
  bool add_solved_point(double multiplier);

  Run& run_;
  double corner_ = 0;  ///< The multiplier at the corner, once the trace has ended.
};

/// Newton steps to the minimiser for this multiplier. False if they stall.
bool LCurveRule::settle(double multiplier, double closeness) {
  for (int step = 0; step < most_trials; ++step) {
    run_.check_budget();
    const double before = run_.current().misfit;
    const Outcome outcome = run_.newton.step(request_at(multiplier), careful, true);
    if (multiplier == 0) multiplier = outcome.model.multiplier;
    run_.newton.set_near_target(std::abs(outcome.decrease) < slow_gain * std::abs(before) &&
                                outcome.fraction == 1 &&
                                outcome.model.multiplier <= (1 + closely) * multiplier);
    if (outcome.moved) run_.record(outcome);
    if (run_.position.stationary() &&
        std::abs(run_.position.proven_multiplier() / multiplier - 1) <= closeness)
      return true;
    if (!outcome.moved) break;
  }
  run_.check_budget();
  return false;
}

/// For a quadratic misfit a point costs no evaluation, only what products the subspace lacks.
bool LCurveRule::add_predicted_point(double multiplier) {
  LocalModel& model = run_.newton.scanner();
  Request request = request_at(multiplier);
  request.max_products = products_of_a_proof;
  model.pose_plainly(Curvature::gauss_newton);
  const ModelStep step = model.solve(request, 0);
  ++run_.level.other_counts.subproblems;
  run_.check_budget();
  const double misfit = run_.current().misfit + step.change;
  if (!step.converged || misfit < least_share * run_.current().misfit) return false;
  CurvePoint& point = run_.add_curve_point();
  point.rho = step.squared_norm;
  point.lambda = step.multiplier;
  point.misfit = misfit;
  point.relative_error =
      run_.level.relative_error(run_.position.ball.moved(run_.current().offset, 1, model.step()));
  return true;
}

bool LCurveRule::add_solved_point(double multiplier) {
  if (!settle(multiplier, loosely)) return false;
  // Outliers would add a constant that flattens the curve.
  if (run_.options.misfit == MisfitType::huber) {
    const Residuals residuals(run_.level.evaluator.data(), run_.current().prediction);
    run_.flag_outliers(residuals.beyond(outlier_deviations * std::max(1.0, residuals.scales()[0])));
  }
  if (!(run_.current().misfit > 0)) return false;
  run_.add_curve_point();
  return true;
}

Finding LCurveRule::solve() {
  const std::vector<CurvePoint>& curve = run_.curve;
  MPI_Comm comm = comm_of(run_.level.layout.get());
  const bool quadratic = run_.level.evaluator.quadratic();
  if (corner_ == 0) {
    // The curve starts at the prior. From elsewhere, a linear problem's would be a difference of large
    // misfits.
    if (quadratic && curve.empty() && !run_.current().central) run_.start(nullptr);
    if (run_.current().gradient_norm == 0 && run_.current().central) return {Found::no_corner};
    const double factor = quadratic ? predicted_ratio : solved_ratio;
    while (agreed(comm, trace_is_over(curve)) == 0) {
      const double multiplier = curve.empty() ? 0 : factor * curve.back().lambda;
      if (!(quadratic ? add_predicted_point(multiplier) : add_solved_point(multiplier))) break;
    }
    const auto corner = find_corner(curve);
    corner_ = agreed(comm, corner ? curve[*corner].lambda : 0);
    if (corner_ == 0 && quadratic && !curve.empty()) settle(curve.back().lambda, loosely);
    if (corner_ == 0) return {Found::no_corner};
  }
  return {settle(corner_, closely) ? Found::sphere : Found::nothing};
}

}  // namespace

std::unique_ptr<Rule> make_lcurve_rule(Run& run) { return std::make_unique<LCurveRule>(run); }

}  // namespace ivanov
