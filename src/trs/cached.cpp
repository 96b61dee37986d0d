#include "trs/cached.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

namespace ivanov {

CachedEngine::CachedEngine(Vec like, InnerProduct& metric, const EngineSettings& settings)
    : like_(like),
      cache_(like, metric, settings.cache_size),
      cycle_(cache_, comm_of(like), settings.prefix),
      curvature_(cache_, metric, like) {
  for (Coordinates* vector : {&anchor_, &gradient_, &step_}) cache_.track(*vector);
}

void CachedEngine::set_anchor(const Anchor& anchor) {
  semidefinite_ = anchor.semidefinite;
  preconditioner_ = anchor.preconditioner;
  misfit_norm_ = anchor.misfit_norm;
  product_error_ = anchor.product_error;
  cache_.set_metric_tolerance(anchor.metric_tolerance);
  if (anchor.same_matrix) {
    make_room(4);
  } else {
    anchor.factors ? cache_.reset(*anchor.factors) : cache_.reset(anchor.product, anchor.solved);
    spectrum_stamp_ = -1;
  }
  const double drift = 1e-13 * (norm(anchor_) + norm(step_));
  step_.clear();
  anchor_ = anchor.point ? cache_.add(anchor.point, drift) : Coordinates();
  if (norm(anchor_, cache_.applied()) > drift) cache_.grow(anchor_);
  anchor_.resize(cache_.applied());
  gradient_ = cache_.add(anchor.residual, anchor.same_matrix ? std::max(anchor.negligible, rounding()) : 0);
  Coordinates first = gradient_;
  add_scaled(gradient_, -anchor.multiplier, anchor_);
  // With a direction of descent in the subspace, a short enough step always descends, at no further cost.
  if ((anchor.same_matrix && cache_.applied() > 0) || norm(first, cache_.applied()) == 0) return;
  if (!preconditioner_) return void(cache_.grow(first));
  add_scaled(first, anchor.expected_multiplier - anchor.multiplier, anchor_);
  grow_preconditioned(first, anchor.expected_multiplier);
}

// Davidson's method: the model stays exact, so a poor preconditioner costs products but never accuracy.
void CachedEngine::grow_preconditioned(const Coordinates& residual, double shift) {
  if (!work_) work_ = duplicate(like_);
  cache_.expand(residual, work_);
  preconditioner_(work_, shift);
  const Coordinates direction = cache_.add(work_);
  cache_.grow(norm(direction, cache_.applied()) > 1e-8 * norm(direction) ? direction : residual);
}

const Spectrum& CachedEngine::spectrum() {
  if (const long stamp = cache_.products() + cache_.restarts(); stamp != spectrum_stamp_) {
    spectrum_ = cache_.spectrum();
    spectrum_.error = product_error_;
    spectrum_stamp_ = stamp;
  }
  return spectrum_;
}

void CachedEngine::make_room(int columns) {
  if (!cache_.has_room(columns)) cache_.restart({anchor_, step_}, spectrum());
}

/// Only the frontier entries are those of the residual. The others are zero at a projected solution.
Coordinates CachedEngine::residual() const {
  Coordinates residual = cache_.image_of(step_);
  add_scaled(residual, 1, gradient_);
  return residual;
}

Coordinates CachedEngine::border(double damping) const {
  Coordinates border = cache_.image_of(anchor_);
  add_scaled(border, damping, anchor_);
  add_scaled(border, -1, gradient_);
  return border;
}

double CachedEngine::rounding() { return cache_.factored() ? cache_.factor().rounding() * misfit_norm_ : 0; }

DiagonalForm CachedEngine::diagonal_form() {
  return diagonalise(spectrum(), anchor_, gradient_, semidefinite_, rounding());
}

Coordinates CachedEngine::diagonal_coordinates(Vec gradient) {
  return ivanov::project(spectrum().vectors, cache_.dots(gradient));
}

// The step for the gradient that the model's error adds: a second-order correction, at no cost in products.
std::optional<double> CachedEngine::bend(Vec change) {
  if (!cache_.factored()) return std::nullopt;
  Coordinates error = cache_.factor().pull_back(change);
  add_scaled(error, -1, cache_.image_of(step_));
  error.resize(cache_.applied());
  DiagonalForm form = diagonalise(spectrum(), {}, error, true, rounding());
  for (std::size_t i = 0; i < error.size(); ++i) form.gradient[i] /= -(form.curvature[i] + shift_);
  step_ = straight_step_;
  add_scaled(step_, 1, combine(spectrum().vectors, form.gradient));
  return norm(form.gradient);
}

ModelStep CachedEngine::project(const Request& request) {
  ProjectedStep projected = solve_projected(spectrum(), diagonal_form(), request);
  straight_step_ = step_ = std::move(projected.step);
  shift_ = projected.summary.multiplier + projected.summary.damping;
  projected.summary.rounding = rounding();
  projected.summary.residual = norm(residual(), cache_.applied());
  projected.summary.centre_gradient = norm(border(0));
  return projected.summary;
}

// A long cycle saves dense work, but may run past the tolerance. With one frontier vector the Krylov
// space does not depend on t, so nothing else is lost. With more, a fresh residual is the better direction.
int CachedEngine::cycle_length(double residual_ratio) const {
  double products = cache_.applied() / 16.0;
  if (cache_.size() == cache_.applied() + 1)
    products = std::max(products, std::min(8.0, 1.5 * std::log10(residual_ratio)));
  return std::max(1, static_cast<int>(products));
}

Below CachedEngine::check_hard_case(const ModelStep& step, const Request& request,
                                    const std::function<bool()>& stop) {
  const long before = cache_.products();
  make_room(2);
  curvature_.seed();
  // An eigenvalue within this margin of -lambda changes the value by less than the tolerance.
  const double margin =
      std::max({request.rtol * step.multiplier, request.rtol * std::abs(step.change) / request.squared_radius,
                1e-13 * spectrum().radius(), 1e-150});
  const Below answer = curvature_.eigenvalue_below(
      -step.multiplier - step.damping - margin,
      [&] {
        return std::vector{anchor_, step_};
      },
      stop);
  check_products_ += cache_.products() - before;
  return answer;
}

ModelStep CachedEngine::solve(const Request& request) {
  const long first = cache_.products();
  const auto stop = [&] { return cache_.products() - first >= request.max_products || interrupted(); };
  bool unchecked = request.check_hard_case && !semidefinite_;
  double checked_multiplier = -infinity;
  while (true) {
    ModelStep step = project(request);
    const double attainable =
        cache_.factored() ? step.rounding : epsilon * (step.highest * step.length + norm(gradient_));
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
    } else if (const int needed = preconditioner_ ? 2 : 1; !cache_.has_room(needed)) {
      make_room(needed);
    } else if (preconditioner_ && step.multiplier > 0) {
      Coordinates outside = residual();
      std::fill_n(outside.begin(), cache_.applied(), 0.0);
      grow_preconditioned(outside, step.multiplier + step.damping);
    } else {
      Coordinates point = anchor_;
      add_scaled(point, 1, step_);
      cycle_.run({border(step.damping), point, step.multiplier, step.damping}, residual(),
                 cycle_length(step.residual / tolerance), stop);
    }
  }
}

}  // namespace ivanov
