#include "newton/local_model.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

namespace ivanov {
namespace {

// A cap on the products of a step keeps progress lines and checkpoints coming.
constexpr long products_of_an_exact_step = 200;  ///< The next step goes on from the same cache.
constexpr long products_of_a_step = 500;         ///< The next step starts a new cache.
constexpr long products_of_a_classic_step = 100000;

/// This share of the tolerance on the residual is not worth a vector in the cache.
constexpr double negligible_share = 0.01;
/// An exact model's residual is the next point's, so it need only just meet the tolerance.
constexpr double exact_margin = 0.9;
/// Any other leaves half of the tolerance to the model's error.
constexpr double inexact_margin = 0.5;
/// A Newton step cuts the residual at least this much.
constexpr double loosest_share = 0.1;
/// Near a coarser level's solution the model is good, and preconditioned products converge fast.
constexpr double preconditioned_share = 0.2;
/// A recycled product is rougher than this, so its metric solve need be no better.
constexpr double recycled_metric_tolerance = 0.05;
/// A residual beyond this many times lambda |d| lies along large curvatures, and says little of the step.
constexpr double recycled_reach = 30;

}  // namespace

LocalModel::LocalModel(Position& position, SubproblemType type)
    : StepModel(position, position.level.metric, type), type_(type) {}

void LocalModel::build(Curvature curvature, bool preconditioned, Fidelity fidelity) {
  Anchor anchor = matrix(curvature, fidelity);
  const Iterate& point = position_.current();
  anchor.same_matrix = std::exchange(ever_anchored_, true) && level_.evaluator.quadratic();
  anchor.point =
      point.squared_norm > 0 || (level_.offsets && point.extent > 0) ? point.offset.get() : nullptr;
  anchor.residual = position_.residual();
  anchor.multiplier = point.multiplier;
  anchor.negligible = negligible_share * position_.options.rtol * point.multiplier * point.norm();
  if (preconditioned) anchor.preconditioner = preconditioner;
  anchor.expected_multiplier = expected_multiplier;
  recycled_ = fidelity == Fidelity::recycled;
  if (recycled_) anchor.metric_tolerance = recycled_metric_tolerance;
  set_anchor(anchor);
}

void LocalModel::anchor(Curvature curvature, Fidelity fidelity) {
  // The coarser level's products would cost more than the recycled ones that they save.
  build(curvature, expected_multiplier > 0 && fidelity != Fidelity::recycled, fidelity);
  plain_version_ = -1;
}

void LocalModel::anchor_plainly() {
  position_.return_to_current();
  if (plain_version_ != position_.version()) build(Curvature::gauss_newton, false);
  plain_version_ = position_.version();
}

std::unique_ptr<FactoredSketch> LocalModel::surrender() {
  const bool holds =
      level_.evaluator.quadratic() ? ever_anchored_ && !recycled_ : plain_version_ == position_.version();
  return holds ? engine_->surrender() : nullptr;
}

Gauge LocalModel::gauge(double squared_radius) const {
  const Iterate& point = position_.current();
  return {point.norm(), point.extent, point.norm() + std::sqrt(squared_radius), position_.gradient_scale()};
}

Request LocalModel::completed(Request request, double looseness) const {
  request.rtol = position_.options.rtol;
  request.fill_hard_case = position_.options.hard_case;
  request.tolerance = [this, looseness, ball = request.squared_radius](const ModelStep& step) {
    return forcing(step, looseness, ball);
  };
  const long cached = level_.evaluator.quadratic() ? products_of_an_exact_step : products_of_a_step;
  request.max_products =
      std::max(request.max_products, type_ == SubproblemType::classic ? products_of_a_classic_step : cached);
  return request;
}

ModelStep LocalModel::solve_as_asked(const Request& request) {
  const ModelStep step = run(request);
  position_.offer_gradient_scale(std::max(position_.current().gradient_norm, step.centre_gradient));
  return step;
}

ModelStep LocalModel::solve(Request request, double looseness) {
  return solve_as_asked(completed(std::move(request), looseness));
}

ModelStep LocalModel::solve_in_ball(double squared_radius, double max_length, bool retry) {
  Request request;
  request.squared_radius = squared_radius;
  request.max_length = max_length;
  request = completed(request, careful);
  // The cache suffices for a shorter step. The classic solver has none.
  if (retry && type_ == SubproblemType::cached) request.max_products = 0;
  if (retry && type_ == SubproblemType::classic) position_.return_to_current();
  return solve_as_asked(request);
}

/// The residual at which a subproblem is solved well enough.
double LocalModel::forcing(const ModelStep& step, double looseness, double squared_radius) const {
  const Iterate& point = position_.current();
  const double rtol = position_.options.rtol;
  const double final = final_tolerance(step, position_.rtol(step.multiplier, step.squared_norm));
  const double scale = step.multiplier * std::sqrt(step.squared_norm) + step.damping * step.length;
  // Inside the ball, a small residual may still hide a large gain along a small curvature.
  const double proof = exact_margin * unexplored_tolerance(position_, step, gauge(squared_radius));
  if (level_.evaluator.quadratic()) return step.multiplier > 0 ? exact_margin * final : proof;

  const double first = std::hypot(point.residual_norm, (step.multiplier - point.multiplier) * point.norm());
  // A share that falls with the residual keeps the convergence quadratic.
  const double share =
      std::min(loosest_share, first / std::max(scale > 0 ? scale : position_.gradient_scale(), 1e-300));
  if (scale == 0) {
    const double progress =
        std::min(std::max(share, rtol) * first, loosest_share * std::max(step.lowest, 0.0) * step.length);
    return -step.change > gain_tolerance(position_) ? progress : std::min(progress, proof);
  }
  // Rounding error along the largest curvatures must not stand for what is left to do along the smallest.
  if (step.damping == 0 && residual_is_rounding(position_, step, gauge(squared_radius)))
    return inexact_margin * final;
  if (recycled_)
    return std::max(inexact_margin * final,
                    level_.recycling.least_share() * std::min(first, recycled_reach * scale));
  if (preconditioner) return std::max(inexact_margin * final, preconditioned_share * share * first);
  double tolerance = std::min(share * first, looseness * scale);
  // A residual R leaves the misfit up to R^2 / (2 lambda) above the ball's least, which the nested rule
  // steers by.
  if (squared_radius < infinity && step.multiplier > 0 && level_.evaluator.misfit())
    tolerance = std::min(tolerance, std::sqrt(2 * step.multiplier * loosest_share * std::abs(point.misfit)));
  return std::max(inexact_margin * final, tolerance);
}

}  // namespace ivanov
