#include "radius/scan.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

namespace ivanov {
namespace {

/// The misfit's error is of second order in that of x, so the path needs x only this well.
constexpr double path_rtol = 0.02;
/// The subspace holds the path between multipliers that are this factor apart. In a box, where each of them
/// takes products of its own, it is the square.
constexpr double rung = 4;
/// A glance may not cost much, as the run may go on as if it had not been taken.
constexpr long products_of_a_glance = 200;
/// The error that a probe may leave in the parameters spent.
constexpr double probe_error = 0.05;

/// With b = J^T z, z^T f(J J^T) z is the sum of f(c) b^2 / c over the curvatures c.
void add_modes(const Coordinates& curvature, const Coordinates& gradient, double sign,
               std::vector<Mode>& modes) {
  for (Index i = 0; i < curvature.size(); ++i) {
    if (curvature[i] > 0) modes.push_back({curvature[i], sign * gradient[i] * gradient[i] / curvature[i]});
  }
}

/// The bounds that fix the entries outside the mask at zero.
Box fixing(Vec mask) {
  return {entrywise([](double free) { return free > 0 ? -infinity : 0; }, mask),
          entrywise([](double free) { return free > 0 ? infinity : 0; }, mask)};
}

}  // namespace

double free_data(const Level& level) {
  return std::max(1.0,
                  level.evaluator.data().count - static_cast<double>(level.ball.metric.null_space().count()));
}

Scan::Scan(Run& run)
    : run_(run),
      model_(run.newton.scanner()),
      path_(comm_of(run.level.layout.get()), run.current().misfit, free_data(run.level),
            run.position.ball.least_squared_norm) {
  model_.pose_plainly();
}

ModelStep Scan::solve(Request request, double rtol, long max_products) {
  request.max_products = max_products;
  request.tolerance = [rtol](const ModelStep& step) { return final_tolerance(step, rtol); };
  const ModelStep step = model_.solve_as_asked(request);
  run_.check_requests();
  return step;
}

ModelStep Scan::towards(double misfit, bool thorough) {
  Request request;
  request.target = misfit - run_.current().misfit;
  // An exact model's step then finds nothing left to do.
  const double rtol = run_.exact() ? std::min(path_rtol, exact_margin * run_.options.rtol) : path_rtol;
  return solve(request, rtol, thorough ? products_of_a_proof / 2 : products_of_a_glance);
}

ModelStep Scan::at(double multiplier, long max_products) {
  Request request = request_at(multiplier);
  request.rough = true;
  const ModelStep step = solve(request, path_rtol, max_products);
  if (!in_box()) path_.clear();
  path_.add(step.multiplier, model_.subproblem.form());
  return step;
}

double Scan::cover(double multiplier, bool without_products) {
  const long max_products = without_products && !in_box() ? 0 : products_of_a_glance;
  double covered = std::max(at(0, max_products).highest, multiplier);
  const double least = std::max(multiplier, epsilon * epsilon * covered);
  while (covered > least && !(in_box() && path_.rise(covered) > 2 * decisive_cost)) {
    const double next = std::max(covered / (in_box() ? rung * rung : rung), least);
    if (!at(next, max_products).converged) break;
    covered = next;
  }
  return covered;
}

// Hutchinson's estimate of the whole trace, less the same estimate for the subspace's part of it. Where the
// subspace holds all that matters, the two cancel, and no randomness is left. In a box, both are of the last
// step's face.
std::vector<Mode> Scan::probe(double multiplier, unsigned seed) {
  Level& level = run_.level;
  const Hessian hessian = level.evaluator.hessian(Curvature::gauss_newton);
  const Ref<Vec> normal = duplicate(hessian.factors->range);
  fill_normal(normal, 0x5eed00 + seed);
  const Ref<Vec> noise =
      level.evaluator.coloured(entrywise([](double v) { return std::copysign(1.0, v); }, normal));
  Anchor anchor{nullptr, duplicate(level.layout)};
  hessian.factors->backward(noise, anchor.gradient);
  anchor.residual = level.ball.metric.solved(anchor.gradient);
  anchor.misfit_norm = std::sqrt(level.evaluator.data().count);

  const Ball ball =
      level.ball.with(in_box() ? std::optional(fixing(model_.subproblem.face())) : std::nullopt);
  Subspace subspace(ball.metric,
                    std::max(run_.options.cache_size, static_cast<int>(level.subspace->capacity())));
  Subproblem subproblem(ball, subspace, SubproblemType::cached, run_.position.prefix);
  subproblem.pose(hessian, anchor);
  Request request = request_at(multiplier);
  request.max_products = products_of_a_proof / 2;
  request.tolerance = [&](const ModelStep&) { return std::sqrt(probe_error * multiplier); };
  request.interrupted = [&] { return level.evaluator.stop_request().has_value(); };
  subproblem.solve(request);
  level.other_counts.eigensolves += subproblem.eigensolves();
  run_.check_requests();

  std::vector<Mode> modes;
  const DiagonalForm whole = subproblem.form();
  add_modes(whole.curvature, whole.gradient, 1, modes);
  const DiagonalForm known = model_.subproblem.form(level.subspace->explained(noise));
  add_modes(known.curvature, known.probe, -1, modes);
  return modes;
}

}  // namespace ivanov
