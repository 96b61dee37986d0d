#include "trs/low_rank.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A preconditioner's metric solve need be no better.
constexpr double rough = 0.1;

}  // namespace

LowRank::LowRank(const Basis& on, const Spectrum& spectrum, double outside, double least)
    : basis(&on), floor(outside) {
  constexpr double alike = 1e-6;
  for (std::size_t i = 0; i < spectrum.values.size(); ++i) {
    const double value = std::max(spectrum.values[i], least);
    if (std::abs(value - floor) <= alike * floor) continue;
    vectors.push_back(spectrum.vectors[i]);
    curvatures.push_back(value);
  }
}

Coordinates LowRank::dots(Vec dual) const {
  return vectors.empty() ? Coordinates() : project(vectors, basis->dots(dual));
}

Ref<Vec> LowRank::expanded(const Coordinates& weights, Vec like) const {
  return vectors.empty() ? duplicate(like) : basis->expanded(combine(vectors, weights), like);
}

double LowRank::highest() const { return curvatures.empty() ? floor : std::max(floor, curvatures.back()); }

Ref<Vec> LowRank::times(InnerProduct& metric, Vec vector) const {
  Coordinates weights = dots(metric.image(vector));
  for (std::size_t i = 0; i < weights.size(); ++i) weights[i] *= curvatures[i] - floor;
  return copy_of(metric.image(displaced(expanded(weights, vector), floor, vector)));
}

// Projecting before and after the metric solve keeps its error out of the large curvatures.
Ref<Vec> LowRank::function(InnerProduct& metric, Vec dual, const std::function<double(double)>& f,
                           double tolerance, double* norm) const {
  Coordinates inside = dots(dual);
  const Ref<Vec> rest = displaced(dual, -1, metric.image(expanded(inside, dual)));
  const Ref<Vec> outside = duplicate(dual);
  metric.solve_roughly(rest, outside, tolerance);
  if (norm) *norm = std::sqrt(dot(inside, inside) + std::abs(dot(rest, outside)));
  const Coordinates stray = dots(metric.image(outside));
  for (std::size_t i = 0; i < inside.size(); ++i)
    inside[i] = inside[i] * f(curvatures[i]) - stray[i] * f(floor);
  return displaced(expanded(inside, dual), f(floor), outside);
}

void Face::set(const LowRank& matrix, Vec mask, double shift) {
  matrix_ = &matrix;
  mask_ = mask;
  shift_ = shift;
  cholesky_.reset();
}

void Face::update_gram() {
  const Basis& basis = *matrix_->basis;
  const Ref<Vec> weights = masked(metric_.diagonal(), mask_);
  const auto known = static_cast<int>(gram_.size());
  if (std::exchange(version_, basis.version()) != basis.version() || basis.size() > 2 * known) {
    gram_ = basis.gram(weights);
  } else {
    const std::vector<Coordinates> change = basis.gram(displaced(weights, -1, weights_));
    for (int j = 0; j < known; ++j) add_scaled(gram_[j], 1, change[j]);
    const Ref<Vec> column = duplicate(weights);
    for (int j = known; j < basis.size(); ++j) {
      basis.copy_column(j, column);
      gram_.push_back(basis.dots(masked(column, weights)));
      for (int i = 0; i < known; ++i) gram_[i][j] = gram_[j][i];
    }
  }
  weights_ = weights;
}

/// F, with F F^T the positive part of B - floor M.
std::vector<Coordinates> Face::factor() const {
  std::vector<Coordinates> columns;
  for (std::size_t i = 0; i < matrix_->vectors.size(); ++i) {
    const double excess = matrix_->curvatures[i] - matrix_->floor;
    if (excess > 0) columns.push_back(scaled(std::sqrt(excess), matrix_->vectors[i]));
  }
  return columns;
}

Ref<Vec> Face::precondition(Vec right_side, double enough, double& norm) {
  Vec diagonal = metric_.diagonal();
  if (!diagonal) {
    const Ref<Vec> whole = matrix_->function(
        metric_, right_side, [this](double curvature) { return 1 / (curvature + shift_); }, rough, &norm);
    return norm > enough ? masked(whole, mask_) : nullptr;
  }
  Ref<Vec> solution = entrywise(std::divides<>(), right_side, diagonal);
  norm = std::sqrt(dot(solution, right_side));
  if (!(norm > enough)) return nullptr;
  const double weight = matrix_->floor + shift_;
  if (!cholesky_) {
    cholesky_.emplace();
    factor_ = factor();
    if (!factor_.empty()) update_gram();
    // Where rounding breaks the factor off, the columns so far still make a preconditioner.
    for (const Coordinates& column : cross(factor_, cross(gram_, factor_))) {
      if (!cholesky_->append(column, weight)) break;
    }
  }
  if (!factor_.empty()) {
    const Basis& basis = *matrix_->basis;
    basis.accumulate(-1, combine(factor_, cholesky_->solve(project(factor_, basis.dots(right_side)))),
                     solution);
  }
  return entrywise([=](double entry, double free) { return entry * free / weight; }, solution, mask_);
}

Spectrum Face::spectrum() {
  const std::vector<Coordinates> columns = factor();
  if (columns.empty()) return {};
  if (metric_.diagonal()) {
    update_gram();
    return eigendecompose(cross(columns, cross(gram_, columns)));
  }
  const Basis& basis = *matrix_->basis;
  const Ref<Vec> solution = duplicate(mask_);
  std::vector<Coordinates> block;
  for (const Coordinates& column : columns) {
    metric_.solve(masked(metric_.image(basis.expanded(column, mask_)), mask_), solution);
    block.push_back(project(columns, basis.dots(metric_.image(masked(solution, mask_)))));
  }
  return eigendecompose(block);
}

}  // namespace ivanov
