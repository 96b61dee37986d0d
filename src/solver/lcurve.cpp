// The L-curve: trace misfit against rho as lambda falls, and go back to the corner.
#include "solver/corner.hpp"
#include "solver/run.hpp"

namespace ivanov {
namespace {

/// With no multiplier yet, take the highest curvature: that is the curve's heavily damped end.
Request request_at(double multiplier) {
  Request request;
  request.min_multiplier = multiplier;
  request.min_multiplier_ratio = multiplier > 0 ? 0 : 1;
  return request;
}

/// Newton steps to the minimiser for this multiplier. False if they stall.
bool settle(Run& run, double multiplier, double closeness) {
  for (int step = 0; step < 30; ++step) {
    run.check_budget();
    const double before = run.current().misfit;
    const Outcome outcome = run.newton.penalty_step(request_at(multiplier), 0.1);
    if (multiplier == 0) multiplier = outcome.model.multiplier;
    run.progress.near_target = std::abs(outcome.decrease) < 0.2 * std::abs(before) && outcome.fraction == 1 &&
                               outcome.model.multiplier <= 1.001 * multiplier;
    if (outcome.moved) run.record(outcome);
    if (run.newton.stationary() && std::abs(run.current().multiplier / multiplier - 1) <= closeness)
      return true;
    if (!outcome.moved) break;
  }
  run.check_budget();
  return false;
}

/// For a quadratic misfit a point costs no evaluation, only what products the cache lacks.
bool add_predicted_point(Run& run, double multiplier) {
  const ModelStep step = run.newton.predict(request_at(multiplier));
  run.check_budget();
  const double misfit = run.current().misfit + step.change;
  if (!step.converged || misfit < 1e-13 * run.current().misfit) return false;
  CurvePoint& point = run.add_curve_point();
  point.rho = step.squared_norm;
  point.lambda = step.multiplier;
  point.misfit = misfit;
  point.relative_error = run.level.relative_error(run.newton.proposal());
  return true;
}

bool add_solved_point(Run& run, double multiplier) {
  if (!settle(run, multiplier, 0.2) || !(run.current().misfit > 0)) return false;
  run.add_curve_point();
  return true;
}

/// Once rho is far past the corner, and sooner if the curve is flat, only noise is left to fit.
bool trace_is_over(const std::vector<CurvePoint>& curve) {
  if (curve.empty()) return false;
  if (curve.back().lambda < 1e-13 * curve.front().lambda) return true;
  const auto corner = find_corner(curve);
  const double growth = corner ? curve.back().rho / curve[*corner].rho : 0;
  return growth > (steepness(curve.back()) < M_PI / 18 ? 4 : 10);
}

}  // namespace

Reason solve_lcurve(Run& run) {
  std::vector<CurvePoint>& curve = run.summary.curve;
  const bool quadratic = run.level.evaluator.quadratic();
  if (run.progress.corner == 0) {
    if (run.current().gradient_norm == 0) return Reason::no_corner;
    const double factor = std::pow(10.0, quadratic ? -1.0 / 8 : -1.0 / 3);
    while (!trace_is_over(curve)) {
      const double multiplier = curve.empty() ? 0 : factor * curve.back().lambda;
      if (!(quadratic ? add_predicted_point(run, multiplier) : add_solved_point(run, multiplier))) break;
    }
    const auto corner = find_corner(curve);
    if (!corner) {
      if (quadratic && !curve.empty()) settle(run, curve.back().lambda, 0.2);
      return Reason::no_corner;
    }
    run.progress.corner = curve[*corner].lambda;
  }
  return settle(run, run.progress.corner, 0.01) ? Reason::lcurve_corner : Reason::stalled;
}

}  // namespace ivanov
