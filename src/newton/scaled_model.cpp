#include "newton/scaled_model.hpp"

#include <algorithm>
#include <cmath>

namespace ivanov {
namespace {

/// The columns cost a product each, which for so few is no more than the subproblem takes.
constexpr PetscInt most_unknowns = 50;
/// A point lies far inside the ball if it could grow this much and stay there.
constexpr double room = 2;
/// The first step may change x by its own size, but no less than would change the residual by this share.
constexpr double least_first_share = 1e-3;
/// Stands for no ball. Its square is finite.
constexpr double boundless = 1e100;
/// Restarts of a small cache aside, a solve takes a product for each unknown.
constexpr long most_products = 10 * most_unknowns;

}  // namespace

// With fewer data than unknowns the minimisers are many, and the metric should choose among them.
bool ScaledModel::suits(const Position& position, double squared_radius) {
  Level& level = position.level;
  const double extent = position.current().extent;
  return position.options.trs_type == SubproblemType::cached && !level.evaluator.quadratic() &&
         !level.constrained() && level.evaluator.factors(Curvature::safe) &&
         size(level.layout) <= std::min(most_unknowns, size(level.problem.data)) && extent > 0 &&
         room * extent <= std::sqrt(squared_radius);
}

ScaledModel::ScaledModel(Position& position, InnerProduct& identity)
    : StepModel(position, identity, SubproblemType::cached),
      largest_(duplicate(level_.layout)),
      scale_(duplicate(level_.layout)) {}

void ScaledModel::measure_columns() {
  const Factors factors = level_.evaluator.factors(Curvature::safe).value();
  const Ref<Vec> unit = duplicate(scale_);
  const Ref<Vec> column = duplicate(factors.range);
  const Ref<Vec> weighted = duplicate(factors.range);
  PetscInt first = 0;
  PetscInt last = 0;
  check(VecGetOwnershipRange(unit, &first, &last));
  for (PetscInt j = 0; j < size(unit); ++j) {
    const bool mine = j >= first && j < last;
    check(VecZeroEntries(unit));
    add_to_entry(unit, j, 1);
    factors.forward(unit, column);
    factors.weight(column, weighted);
    const double length = std::sqrt(std::abs(dot(column, weighted)));
    if (!std::isfinite(length)) throw NotFinite("a product holds NaN or Inf");
    const WriteView largest(largest_);
    const WriteView scale(scale_);
    if (!mine) continue;
    largest[j - first] = std::max(largest[j - first], length);
    scale[j - first] = largest[j - first] > 0 ? largest[j - first] : 1;
  }
}

Ref<Vec> ScaledModel::unscaled(Vec vector) const {
  Ref<Vec> result = duplicate(vector);
  check(VecPointwiseDivide(result, vector, scale_));
  return result;
}

void ScaledModel::anchor(Curvature curvature) {
  position_.return_to_current();
  measure_columns();
  Anchor anchor = matrix(curvature);
  const auto before = [this](const Product& product) -> Product {
    return [this, product](Vec in, Vec out) { product(unscaled(in), out); };
  };
  const auto after = [this](const Product& product) -> Product {
    return [this, product](Vec in, Vec out) {
      product(in, out);
      check(VecPointwiseDivide(out, out, scale_));
    };
  };
  anchor.product = after(before(anchor.product));
  if (anchor.factors) {
    anchor.factors->forward = before(anchor.factors->forward);
    anchor.factors->backward = after(anchor.factors->backward);
  }
  const Ref<Vec> gradient = unscaled(position_.gradient());
  anchor.residual = gradient;
  set_anchor(anchor);

  const Ref<Vec> x = copy_of(level_.point(position_.current().offset));
  check(VecPointwiseMult(x, x, largest_));
  extent_ = norm(x);
  if (trusted_length == 0) trusted_length = std::max(extent_, least_first_share * anchor.misfit_norm);
}

ModelStep ScaledModel::solve_in_ball(double /*squared_radius*/, double max_length, bool retry) {
  Request request;
  request.squared_radius = boundless * boundless;
  request.max_length = max_length;
  request.fill_hard_case = position_.options.hard_case;
  request.max_products = retry ? 0 : most_products;
  request.tolerance = [](const ModelStep&) { return 0.0; };
  return run(request);
}

Gauge ScaledModel::gauge(double /*squared_radius*/) const { return {extent_, extent_, boundless, extent_}; }

}  // namespace ivanov
