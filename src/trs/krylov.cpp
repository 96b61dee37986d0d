#include "trs/krylov.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace ivanov {

KrylovSolver::KrylovSolver(Subspace& subspace, const std::string& prefix)
    : subspace_(subspace),
      cycle_(subspace, prefix),
      curvature_(subspace),
      anchor_(subspace.track()),
      gradient_(subspace.track()),
      step_(subspace.track()),
      previous_(subspace.track()) {}

void KrylovSolver::pose(const Anchor& anchor) {
  preconditioner_ = anchor.preconditioner;
  misfit_norm_ = anchor.misfit_norm;
  const bool fresh = subspace_.applied() == 0;
  make_room(4);
  // The basis is orthonormal to about this, so a smaller part of the anchor outside it is no new direction.
  const double drift = 1e-13 * (anchor_->norm() + step_->norm());
  step_->setZero();
  previous_->setZero();
  anchor_->setZero();
  if (anchor.point) *anchor_ = subspace_.add(anchor.point, drift);
  if (subspace_.frontier_norm(*anchor_) > drift) subspace_.grow(*anchor_);
  anchor_->tail(subspace_.size() - subspace_.applied()).setZero();

  const NullFit& fit = subspace_.null_fit();
  Ref<Vec> residual = anchor.residual;
  free_gradient_ = Coordinates::Zero(fit.directions.count());
  if (!fit.empty() && anchor.gradient) {
    free_gradient_ = fit.directions.dots(anchor.gradient);
    residual = displaced(residual, -1, subspace_.metric().solved(fit.duals.expanded(free_gradient_)));
  }
  const Coordinates first = subspace_.add(residual, fresh ? 0 : std::max(anchor.negligible, rounding()));
  *gradient_ = first - anchor.multiplier * *anchor_;
  // With a direction of descent in the subspace, a short enough step always descends, at no further cost.
  if (!fresh || subspace_.frontier_norm(first) == 0) return;
  if (!preconditioner_) return void(subspace_.grow(first));
  grow_preconditioned(first + (anchor.expected_multiplier - anchor.multiplier) * *anchor_,
                      anchor.expected_multiplier);
}

// Davidson's method: the model stays exact, so a poor preconditioner costs products but never accuracy.
void KrylovSolver::grow_preconditioned(const Coordinates& residual, double shift) {
  const Ref<Vec> vector = subspace_.basis().expanded(residual);
  preconditioner_(vector, shift);
  const Coordinates direction = subspace_.add(vector);
  const bool novel = subspace_.frontier_norm(direction) > 1e-8 * direction.norm();
  subspace_.grow(novel ? direction : resized(residual, subspace_.size()));
}

// The step before the last lets the solve go on across a restart as conjugate gradients would.
void KrylovSolver::make_room(Index columns) {
  if (!subspace_.has_room(columns)) subspace_.restart({*anchor_, *step_, *previous_});
}

DiagonalForm KrylovSolver::form(Vec probe) {
  const Hessian& hessian = subspace_.hessian();
  const Spectrum& spectrum = subspace_.spectrum();
  const double cancellation = spectrum.radius() > 0 ? subspace_.scale() / spectrum.radius() : 1;
  const double error = cancellation * std::max(hessian.error, spectrum.resolution);
  DiagonalForm form = diagonalise(spectrum, *anchor_, *gradient_, hessian.semidefinite, error, rounding());
  form.change = -free_gradient_.squaredNorm() / 2;
  if (probe)
    form.probe = spectrum.vectors.transpose() * subspace_.basis().dots(probe).head(subspace_.applied());
  return form;
}

ModelStep KrylovSolver::project(const Request& request) {
  straight_ = solve_projected(form(), request);
  *step_ = resized((subspace_.spectrum().vectors * straight_.step).eval(), subspace_.size());
  free_step_ = -free_gradient_;
  ModelStep step = straight_.summary;
  step.nonconvex = step.nonconvex || subspace_.null_fit().flaw_curvature < 0;
  step.rounding = rounding();
  step.highest = subspace_.scale();
  // The residual's other entries are zero at a projected solution.
  step.residual = subspace_.frontier_norm(residual());
  step.centre_gradient = border(0).norm();
  return step;
}

Ref<Vec> KrylovSolver::step() {
  Ref<Vec> step = subspace_.basis().expanded(*step_);
  subspace_.null_fit().directions.accumulate(1, free_step_, step);
  return step;
}

/// Takes this model's step, and returns how far that is from the straight one.
double KrylovSolver::bend_to(const DiagonalForm& shifted, const Request& request) {
  const Coordinates bent = solve_damped(shifted, request, straight_.summary.damping).step;
  *step_ = resized((subspace_.spectrum().vectors * bent).eval(), subspace_.size());
  return (bent - straight_.step).norm();
}

std::optional<double> KrylovSolver::bend(Vec change, const Request& request) {
  const std::optional<Factors>& factors = subspace_.hessian().factors;
  if (!factors) return std::nullopt;
  const Block& free_images = *subspace_.null_fit().images;
  const Ref<Vec> error = displaced(change, -1, subspace_.tangent(*step_));
  free_images.accumulate(-1, free_step_, error);
  const Ref<Vec> weighted = duplicate(error);
  factors->weight(error, weighted);

  DiagonalForm shifted = form();
  shifted.gradient += subspace_.spectrum().vectors.transpose() * subspace_.pull_back(weighted);
  free_step_ = -free_gradient_ - free_images.dots(weighted);
  return bend_to(shifted, request);
}

double KrylovSolver::correct(Vec gradient, double shift, const Request& request) {
  const Matrix& vectors = subspace_.spectrum().vectors;
  DiagonalForm shifted = form(gradient);
  shifted.curvature.array() += shift;
  shifted.gradient =
      shifted.probe - shifted.curvature.cwiseProduct(vectors.transpose() * step_->head(vectors.rows()));
  free_step_ -= subspace_.null_fit().directions.dots(gradient);
  return bend_to(shifted, request);
}

std::vector<Ref<Vec>> KrylovSolver::leading_directions(Index count) {
  const Matrix& vectors = subspace_.spectrum().vectors;
  std::vector<Ref<Vec>> directions;
  for (Index j = std::max<Index>(0, vectors.cols() - count); j < vectors.cols(); ++j)
    directions.push_back(subspace_.basis().expanded(vectors.col(j)));
  return directions;
}

// A long cycle saves dense work, but may run past the tolerance. With one frontier vector the Krylov
// space does not depend on t, so nothing else is lost. With more, a fresh residual is the better direction.
Index KrylovSolver::cycle_length(double residual_ratio) const {
  Index products = 0;
  if (subspace_.size() == subspace_.applied() + 1) {
    // A product seldom cuts the residual more than this.
    for (const double fastest = 4.65; products < 8 && residual_ratio >= fastest; ++products)
      residual_ratio /= fastest;
  }
  return std::max({Index(1), products, subspace_.applied() / 16});
}

Below KrylovSolver::check_hard_case(const ModelStep& step, const Request& request,
                                    const std::function<bool()>& stop) {
  const long before = subspace_.products();
  make_room(2);
  curvature_.seed();
  // An eigenvalue within this margin of -lambda changes the value by less than the tolerance.
  const double margin =
      std::max({request.rtol * step.multiplier, request.rtol * std::abs(step.change) / request.squared_radius,
                curvature_.resolution()});
  const Below answer =
      curvature_.eigenvalue_below(-step.multiplier - step.damping - margin, {anchor_, step_}, stop);
  check_products_ += subspace_.products() - before;
  return answer;
}

ModelStep KrylovSolver::solve(const Request& request) {
  const long first = subspace_.products();
  const auto stop = [&] {
    return subspace_.products() - first >= request.max_products || request.interrupted();
  };
  bool unchecked = request.check_hard_case && !subspace_.hessian().semidefinite;
  double checked_multiplier = -infinity;
  while (true) {
    ModelStep step = project(request);
    const double attainable = subspace_.hessian().factored()
                                  ? step.rounding
                                  : epsilon * (step.highest * step.length + gradient_->norm());
    const double tolerance = std::max(request.tolerance(step), attainable);
    if (step.residual <= tolerance) {
      step.converged = !unchecked;
      if (step.converged || step.multiplier == checked_multiplier) return step;
      checked_multiplier = step.multiplier;
      const Below answer = check_hard_case(step, request, stop);
      if (answer == Below::unknown) return project(request);
      unchecked = answer == Below::found;
    } else if (stop()) {
      return step;
    } else if (const Index needed = preconditioner_ ? 2 : 1; !subspace_.has_room(needed)) {
      make_room(needed);
    } else if (preconditioner_ && step.multiplier > 0) {
      *previous_ = *step_;
      Coordinates outside = residual();
      outside.head(subspace_.applied()).setZero();
      grow_preconditioned(outside, step.multiplier + step.damping);
    } else {
      *previous_ = *step_;
      cycle_.run({border(step.damping), *anchor_ + *step_, step.multiplier, step.damping}, residual(),
                 cycle_length(step.residual / tolerance), stop);
    }
  }
}

}  // namespace ivanov
