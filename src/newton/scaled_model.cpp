#include "newton/scaled_model.hpp"

#include <algorithm>
#include <cmath>

namespace ivanov {
namespace {

/// The columns cost a product each, which for so few is no more than the subproblem takes.
constexpr PetscInt most_unknowns = 50;
/// The first step may change x by its own size, but no less than would change the residual by this share.
constexpr double least_first_share = 1e-3;
/// Stands for no ball. Its square is finite.
constexpr double boundless = 1e100;

}  // namespace

// With fewer data than unknowns the minimisers are many, and the metric should choose among them.
bool ScaledModel::suits(const Position& position, double squared_radius) {
  const Level& level = position.level;
  const double extent = position.current().extent;
  const bool nonlinear_fit = level.evaluator.has_factors() && !level.evaluator.quadratic();
  const bool far_inside = extent > 0 && 2 * extent <= std::sqrt(squared_radius);
  return position.options.trs_type == SubproblemType::cached && level.ball.plain() && nonlinear_fit &&
         size(level.layout) <= std::min(most_unknowns, size(level.problem.data)) && far_inside;
}

ScaledModel::ScaledModel(Position& position)
    : PlainSpace(position.level.layout, position.options.cache_size),
      LocalModel(position, plain_ball, plain_subspace, SubproblemType::cached),
      largest_(duplicate(level_.layout)) {}

void ScaledModel::measure_columns() {
  const Factors factors = level_.evaluator.hessian(Curvature::safe).factors.value();
  const Ref<Vec> column = duplicate(factors.range);
  const Ref<Vec> lengths = duplicate(largest_);
  for (PetscInt j = 0; j < size(largest_); ++j) {
    const Ref<Vec> unit = duplicate(largest_);
    add_to_entry(unit, j, 1);
    factors.forward(unit, column);
    const double length =
        std::sqrt(std::abs(dot(column, level_.evaluator.weighted(Curvature::safe, column))));
    if (!std::isfinite(length)) throw NotFinite("a product holds NaN or Inf");
    add_to_entry(lengths, j, length);
  }
  largest_ = entrywise([](double old, double length) { return std::max(old, length); }, largest_, lengths);
}

Ref<Vec> ScaledModel::unscaled(Vec vector) const {
  return entrywise([](double entry, double scale) { return scale > 0 ? entry / scale : entry; }, vector,
                   largest_);
}

void ScaledModel::pose(Curvature curvature, Fidelity /*fidelity*/) {
  position_.return_to_current();
  measure_columns();
  const auto before = [this](const Product& product) -> Product {
    return [this, product](Vec in, Vec out) { product(unscaled(in), out); };
  };
  const auto after = [this](const Product& product) -> Product {
    return [this, product](Vec in, Vec out) {
      product(in, out);
      check(VecCopy(unscaled(out), out));
    };
  };
  Hessian hessian = level_.evaluator.hessian(curvature);
  hessian.key = 0;
  hessian.product = after(before(hessian.product));
  if (hessian.factors) hessian.factors->forward = before(hessian.factors->forward);
  if (hessian.factors) hessian.factors->backward = after(hessian.factors->backward);
  Anchor at{nullptr, unscaled(position_.gradient())};
  at.residual = at.gradient;
  at.misfit_norm = position_.anchor(0).misfit_norm;
  subproblem.pose(hessian, at);

  extent_ = norm(masked(level_.point(position_.current().offset), largest_));
  if (trusted_length == 0) trusted_length = std::max(extent_, least_first_share * at.misfit_norm);
}

ModelStep ScaledModel::solve(Request request, double /*looseness*/) {
  request.squared_radius = boundless * boundless;
  request.max_products = products_of_a_step;
  request.tolerance = [](const ModelStep&) { return 0.0; };
  return solve_as_asked(request);
}

Gauge ScaledModel::gauge(double /*squared_radius*/) const { return {extent_, extent_, boundless, extent_}; }

}  // namespace ivanov
