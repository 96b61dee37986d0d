#include "trs/classic.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <utility>

namespace ivanov {

ClassicSolver::ClassicSolver(Subspace& subspace, const std::string& prefix)
    : subspace_(subspace), metric_(subspace.metric()), pencil_(metric_.like(), metric_, prefix) {}

void ClassicSolver::multiply(Vec in, Vec out) {
  subspace_.hessian().product(in, out);
  subspace_.null_fit().project_dual(out);
  ++products_;
  const double form = dot(in, out);
  if (!std::isfinite(form)) throw NotFinite("a product holds NaN or Inf");
  if (const double squared = metric_.squared_norm(in); squared > 0) {
    lowest_ = std::min(lowest_, form / squared);
    highest_ = std::max(highest_, std::abs(form) / squared);
  }
}

void ClassicSolver::pose(const Anchor& anchor) {
  const NullFit& fit = subspace_.null_fit();
  multiplier_ = anchor.multiplier;
  lowest_ = infinity;
  anchor_ = anchor.point ? metric_.ball_part(anchor.point) : duplicate(anchor.gradient);
  free_gradient_ = fit.directions.dots(anchor.gradient);
  fit.project_dual(gradient_ = copy_of(anchor.gradient));

  // One product gives the scale of A.
  Ref<Vec> first = displaced(anchor.residual, -anchor.multiplier, anchor_);
  if (norm(first = metric_.ball_part(first)) == 0) fill_normal(first, 4);
  multiply(first, border_ = duplicate(first));
  highest_ = dual_norm(border_) / std::sqrt(metric_.squared_norm(first));
  check(VecZeroEntries(border_));
  if (anchor.point) multiply(anchor_, border_);
  check(VecAXPY(border_, -1, gradient_));
}

Ref<Vec> ClassicSolver::step() {
  Ref<Vec> step = copy_of(step_);
  subspace_.null_fit().project(step);
  subspace_.null_fit().directions.accumulate(-1, free_gradient_, step);
  return step;
}

ModelStep ClassicSolver::solve_damped(const Request& request, double damping,
                                      const std::function<bool()>& stop) {
  const Ref<Vec> border = copy_of(border_);
  check(VecAXPY(border, damping, metric_.image(anchor_)));
  const double border_norm = dual_norm(border);
  const double floor = std::max(request.min_multiplier, request.min_multiplier_ratio * highest_);
  // Where only the multiplier is given, take a ball that holds the solution of a convex model.
  const double radius =
      request.squared_radius < infinity ? std::sqrt(request.squared_radius) : 2 * border_norm / floor;
  const double scale = std::max({highest_ + damping, border_norm / radius, 1e-150});
  check(VecScale(border, 1 / (radius * scale)));
  const Product scaled_product = [this, damping, scale](Vec in, Vec out) {
    multiply(in, out);
    if (damping > 0) check(VecAXPY(out, damping, metric_.image(in)));
    check(VecScale(out, 1 / scale));
  };
  pencil_.set(scaled_product, border, 0.01 * request.rtol);

  RootSearch search(metric_, border_norm / (radius * scale), floor / scale);
  ModelStep step;
  step.damping = damping;
  step.centre_gradient = border_norm;
  Candidate best;
  std::optional<double> t = dot(border, anchor_) / radius - std::max(multiplier_, floor) / scale;
  for (int iteration = 0; t && iteration < 200 && !stop(); ++iteration) {
    auto pair = pencil_.lowest(*t, search.latest(),
                               request.check_hard_case && !subspace_.hessian().semidefinite, stop);
    if (!pair) break;
    search.add(std::move(*pair));
    best = search.best();
    step.kind = best.kind;
    step.multiplier = best.multiplier * scale;
    step.squared_norm = best.squared_norm * radius * radius;
    step.lowest = std::max(lowest_, 0.0);
    step.length = std::sqrt(step.squared_norm);
    step.residual = best.residual * radius * scale;
    step.converged =
        best.residual <= std::max(0.5 * request.tolerance(step) / (radius * scale), 16 * epsilon);
    if (step.converged) break;
    t = search.next();
    step.converged = !t;
  }
  step_ = duplicate(anchor_);
  if (best.residual < infinity) {
    search.form(best, step_);
    check(VecAXPBY(step_, -1, radius, anchor_));
  }
  measure(step);
  return step;
}

/// Spends one product to state the value and the residual of the step exactly.
void ClassicSolver::measure(ModelStep& step) {
  const Ref<Vec> residual = duplicate(step_);
  multiply(step_, residual);
  step.slope = dot(gradient_, step_);
  step.change = step.slope + dot(step_, residual) / 2;
  step.anchor_slope = dot(anchor_, metric_.image(step_));
  step.length = std::sqrt(metric_.squared_norm(step_));
  step.growth = 2 * step.anchor_slope + step.length * step.length;
  const Ref<Vec> point = displaced(anchor_, 1, step_);
  step.squared_norm = metric_.squared_norm(point);
  check(VecAXPBY(point, step.damping, step.multiplier, step_));
  check(VecAXPBYPCZ(residual, 1, 1, 1, gradient_, metric_.image(point)));
  step.add_gain(free_gradient_.squaredNorm() / 2);
  step.residual = dual_norm(residual);
  step.highest = highest_;
  step.lowest = lowest_ < infinity ? lowest_ : 0;
  step.nonconvex = !subspace_.hessian().semidefinite &&
                   (step.lowest < -64 * epsilon * highest_ || step.kind == SubproblemCase::hard);
}

ModelStep ClassicSolver::solve(const Request& request) {
  const long first = products_;
  const auto stop = [&] { return products_ - first >= request.max_products || request.interrupted(); };
  if (highest_ == 0 && norm(gradient_) == 0) {  // D(t) is zero, and every point is a solution.
    step_ = duplicate(anchor_);
    ModelStep none;
    none.converged = true;
    measure(none);
    return none;
  }
  ModelStep step = solve_damped(request, 0, stop);
  if (step.length <= request.max_length) return step;
  // Under this damping the step is short enough, but for the rounding error of x, which no damping shortens.
  const double ample =
      2 * (dual_norm(gradient_) + request.min_multiplier * std::sqrt(metric_.squared_norm(anchor_))) /
          request.max_length +
      highest_ / epsilon;
  while (step.length > request.max_length && step.damping <= ample && !stop()) {
    const double mean_curvature = std::abs(step.change) / (step.length * step.length);
    step = solve_damped(request, std::max({4 * step.damping, mean_curvature, 1e-12 * highest_}), stop);
  }
  return step;
}

}  // namespace ivanov
