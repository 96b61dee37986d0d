#include "newton/local_model.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

namespace ivanov {
namespace {

/// Near a coarser level's solution the model is good, and preconditioned products converge fast.
constexpr double preconditioned_share = 0.2;
/// A residual beyond this many times lambda |d| lies along large curvatures, and says little of the step.
constexpr double recycled_reach = 30;

}  // namespace

LocalModel::LocalModel(Position& position, const Ball& ball, Subspace& subspace, SubproblemType type)
    : subproblem(ball, subspace, type, position.prefix),
      position_(position),
      level_(position.level),
      subspace_(subspace),
      type_(type) {}

Hessian LocalModel::hessian(Curvature curvature, Fidelity fidelity) {
  position_.return_to_current();
  curvature_ = curvature;
  recycled_ = fidelity == Fidelity::recycled;
  return level_.recycling.hessian(curvature, fidelity);
}

void LocalModel::pose_with(const Hessian& matrix, const Preconditioner& with) {
  Anchor at = position_.anchor(expected_multiplier);
  at.preconditioner = with;
  const Event::Scope scope(event_);
  subproblem.pose(matrix, at);
  posed_gradient_ = at.gradient;
}

void LocalModel::pose(Curvature curvature, Fidelity fidelity) {
  // The coarser level's products would cost more than those from a basis that they save.
  const bool preconditioned =
      expected_multiplier > 0 && (fidelity != Fidelity::recycled || level_.recycling.cycles());
  pose_with(hessian(curvature, fidelity), preconditioned ? preconditioner : nullptr);
}

void LocalModel::pose_cheaply(Curvature curvature) {
  const bool recycles = level_.recycling.cheap() && !level_.evaluator.quadratic();
  pose(curvature, recycles ? Fidelity::recycled : Fidelity::exact);
}

Gauge LocalModel::gauge(double squared_radius) const {
  const Iterate& point = position_.current();
  return {point.norm(), point.extent, point.norm() + std::sqrt(squared_radius), position_.gradient_scale()};
}

ModelStep LocalModel::solve_as_asked(Request request) {
  request.rtol = position_.options.rtol;
  request.fill_hard_case = position_.options.hard_case;
  request.interrupted = [this] { return level_.evaluator.stop_request().has_value(); };
  last_ = request;
  request.tolerance = [this](const ModelStep& step) {
    position_.on_progress(step);
    return last_.tolerance(step);
  };
  const Event::Scope scope(event_);
  const long eigensolves = subproblem.eigensolves();
  const long restarts = subspace_.restarts();
  const long solves = subproblem.own_solves();
  const ModelStep step = subproblem.solve(request);
  level_.other_counts.metric_solves += subproblem.own_solves() - solves;
  level_.other_counts.eigensolves += subproblem.eigensolves() - eigensolves;
  level_.other_counts.restarts += subspace_.restarts() - restarts;
  position_.offer_gradient_scale(std::max(position_.current().gradient_norm, step.centre_gradient));
  if (last_.squared_radius == infinity) {
    last_ = {infinity, step.multiplier};
    last_.convex = request.convex;
    last_.tolerance = [tolerance = std::max(step.residual, final_tolerance(step, careful))](
                          const ModelStep&) { return tolerance; };
    last_.max_products = request.max_products;
  }
  return step;
}

ModelStep LocalModel::solve(Request request, double looseness) {
  request.tolerance = [this, looseness, ball = request.squared_radius](const ModelStep& step) {
    return forcing(step, looseness, ball);
  };
  // The classic solver keeps nothing of a solve that is cut short.
  const long usual = type_ == SubproblemType::classic ? SubproblemOptions().max_products : products_of_a_step;
  if (request.max_products == 0 || type_ == SubproblemType::classic) request.max_products = usual;
  return solve_as_asked(request);
}

// The subspace suffices for a shorter step. The classic solver has none.
ModelStep LocalModel::shorten(double max_length) {
  Request request = last_;
  request.max_length = max_length;
  if (type_ == SubproblemType::cached) request.max_products = 0;
  if (type_ == SubproblemType::classic) position_.return_to_current();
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
      std::min(careful, first / std::max(scale > 0 ? scale : position_.gradient_scale(), 1e-300));
  if (scale == 0) {
    const double progress =
        std::min(std::max(share, rtol) * first, careful * std::max(step.lowest, 0.0) * step.length);
    if (-step.change > gain_tolerance(position_)) return progress;
    return residual_is_rounding(position_, step, gauge(squared_radius)) ? proof : std::min(progress, proof);
  }
  // In a box, `first` may overstate the residual so much that no step at all would do.
  if (step.length == 0) return final / 2;
  // A residual along the largest curvatures must not stand for what is left to do along the smallest.
  if (step.damping == 0 && residual_misleads(position_, step, gauge(squared_radius)))
    return gap_share(position_) * final / 2;
  if (recycled_)
    return std::max(final / 2, level_.recycling.least_share() * std::min(first, recycled_reach * scale));
  if (preconditioner) return std::max(final / 2, preconditioned_share * share * first);
  double tolerance = std::min(share * first, looseness * scale);
  // A residual R leaves the misfit up to R^2 / (2 lambda) above the ball's least, which the nested rule
  // steers by.
  if (squared_radius < infinity && step.multiplier > 0 && level_.evaluator.misfit())
    tolerance = std::min(tolerance, std::sqrt(2 * step.multiplier * careful * std::abs(point.misfit)));
  return std::max(final / 2, tolerance);
}

}  // namespace ivanov
