#include "newton/centre.hpp"

#include <algorithm>
#include <cmath>

#include "petsc/errors.hpp"
#include "trs/request.hpp"

namespace ivanov {
namespace {

/// Of Newton's method, and of each of its line searches.
constexpr int most_steps = 30;
/// A curvature below this share of the usual is no more than a model's entries in single precision leave.
constexpr double unseen_share = 1e-12;

/// The least curvature along the null space, over the usual one. Without a model and data, curvature says
/// nothing of whether the misfit slopes, and the share is one.
double seen_share(const Hessian& hessian, const NullFit& fit) {
  double share = 1;
  if (!hessian.semidefinite) return share;
  if (fit.flaw) return 0;
  for (Index j = 0; j < fit.directions.count(); ++j)
    share = std::min(share, 1 / usual_curvature(hessian, fit.directions.vector(j)));
  return share;
}

}  // namespace

Ref<Vec> fit_null_space(Level& level, Ref<Vec> offset) {
  const Ball& ball = level.ball;
  const Ref<Vec> gradient = duplicate(offset);
  const auto value_at = [&](Vec at) { return level.evaluator.value(level.point(at)).value_or(infinity); };
  for (int step = 0; step < most_steps && !level.evaluator.stop_request(); ++step) {
    const double misfit = value_at(offset);
    if (misfit == infinity) break;
    level.evaluator.gradient(gradient);
    const Hessian hessian = level.evaluator.hessian(Curvature::safe);
    const NullFit fit(hessian, ball.metric);
    if (step == 0 && seen_share(hessian, fit) <= unseen_share) break;
    const Coordinates slope = fit.directions.dots(gradient);
    const Coordinates weights = ball.box ? ball.box->nearest_weights(offset, fit.directions, -slope) : -slope;
    if (!(-slope.dot(weights) > 100 * level.evaluator.value_error())) break;
    const Ref<Vec> direction = fit.directions.expanded(weights);
    double length = 1;
    int halvings = 0;
    for (; halvings < most_steps && !(value_at(ball.moved(offset, length, direction)) < misfit); ++halvings)
      length /= 2;
    if (halvings == most_steps) break;
    offset = ball.moved(offset, length, direction);
    if (level.evaluator.quadratic()) break;
  }
  return offset;
}

void weigh_null_space(InnerProduct& metric, const NullFit& fit, double curvature, double multiplier) {
  if (fit.empty() || fit.directions.count() < metric.null_space().count()) return;
  // The curvature that the null space takes counts too. Through it, a gradient along the null space moves the
  // rest of x.
  for (Index j = 0; j < fit.duals.count(); ++j)
    curvature += metric.ball_squared_norm(metric.solved(fit.duals.vector(j), 1e-2));
  // A bound couples them as well, and then through the penalty.
  const double root = std::sqrt(curvature + std::min(multiplier, ample_ratio * curvature));
  const Block& free = metric.null_space().columns();
  if (std::isnormal(root))
    metric.weigh_null_space(free.dots(fit.duals) / root, free.dots(fit.directions) * root);
}

void weigh_null_space_afresh(Level& level, Vec gradient, double multiplier, bool must_be_seen) {
  InnerProduct& metric = level.ball.metric;
  const Hessian hessian = level.evaluator.hessian(Curvature::safe);
  const NullFit fit(hessian, metric);
  const double share = must_be_seen ? seen_share(hessian, fit) : 1;
  require(share > unseen_share, "the data do not see the metric's null space: one of its directions has ",
          share, " of the misfit's usual curvature, so nothing determines it. Use a metric that holds it");
  if (fit.directions.count() < metric.null_space().count()) return;
  // The gradient lies mostly along the largest curvatures.
  Ref<Vec> direction = copy_of(gradient);
  fit.project_dual(direction);
  direction = metric.solved(direction);
  fit.project(direction);
  const Ref<Vec> image = duplicate(direction);
  hessian.product(direction, image);
  const double curvature = std::abs(dot(direction, image)) / metric.ball_squared_norm(direction);
  weigh_null_space(metric, fit, curvature, multiplier);
}

}  // namespace ivanov
