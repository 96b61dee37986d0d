#include "trs/curvature.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <vector>

namespace ivanov {

void CurvatureCheck::seed() {
  if (!random_->isZero(0)) return;
  const double chance_of_a_miss = 1e-6;
  InnerProduct& metric = subspace_.metric();
  const Ref<Vec> dual = duplicate(metric.like());
  fill_normal(dual, 0x1fa90f);
  // b's component along an M-normalised u has deviation |u|_2, which is at least |M|^(-1/2).
  threshold_ = chance_of_a_miss / std::sqrt(norm(metric.ball_image(dual)) / norm(dual));
  metric.null_space().remove_from(dual);
  *random_ = subspace_.add(metric.solved(dual));
  if (subspace_.applied() == 0) subspace_.grow(*random_);
}

Below CurvatureCheck::eigenvalue_below(double bound, const std::vector<std::shared_ptr<Coordinates>>& kept,
                                       const std::function<bool()>& stop) {
  // Its columns are orthonormal for A - bound M, and grow by one with each product.
  Matrix conjugate;
  while (true) {
    for (Index j = conjugate.cols(); j < subspace_.applied(); ++j) {
      const Coordinates image = subspace_.image_of(Coordinates::Unit(subspace_.size(), j));
      const Coordinates along = conjugate.transpose() * image.head(j);
      const double pivot = image[j] - bound - along.squaredNorm();
      if (!(pivot > 0)) return Below::found;
      append(conjugate, (Coordinates(j + 1) << -conjugate * along, 1).finished() / std::sqrt(pivot));
    }
    const Coordinates along = conjugate.transpose() * random_->head(subspace_.applied());
    const Coordinates solution = conjugate * along;
    const Coordinates residual = subspace_.image_of(solution) - *random_;
    if (subspace_.frontier_norm(residual) <= threshold_) return Below::none;
    if (stop()) return Below::unknown;
    if (subspace_.has_room()) {
      subspace_.grow(residual);
      continue;
    }
    std::vector<Coordinates> vectors;
    vectors.reserve(kept.size() + 1);
    for (const auto& vector : kept) vectors.push_back(*vector);
    vectors.push_back(solution);
    subspace_.restart(vectors);
    conjugate = Matrix();
  }
}

LowestEigenvalue lowest_eigenvalue(Subspace& subspace, const EigenvalueSearch& search) {
  constexpr double relative_margin = 1e-2;
  InnerProduct& metric = subspace.metric();
  if (const NullFit& fit = subspace.null_fit(); fit.flaw) {
    const double square = metric.squared_norm(fit.flaw);
    return {fit.flaw_curvature / square, 0, 0, scaled(1 / std::sqrt(square), fit.flaw)};
  }
  Cycle cycle(subspace, search.prefix);
  CurvatureCheck curvature(subspace);
  const auto stop = [&] { return subspace.products() >= search.max_products || search.interrupted(); };
  curvature.seed();

  double proven = -infinity;  // No eigenvalue of A lies below this.
  while (true) {
    const double lowest = subspace.spectrum().values[0];
    const Coordinates vector = resized(subspace.spectrum().vectors.col(0).eval(), subspace.size());
    const double value = lowest + search.shift;
    const double margin = std::max(
        relative_margin * std::max(std::abs(value), relative_margin * search.shift), curvature.resolution());
    if (proven > -infinity || stop() || (search.convexity_only && value < -margin))
      return {value, std::max(0.0, lowest - proven), margin, subspace.basis().expanded(vector),
              cycle.count()};
    const Coordinates residual = subspace.image_of(vector);
    const bool sign_is_open = search.sign_only && value > 0;
    if (sign_is_open || subspace.frontier_norm(residual) <= margin) {
      const double bound = sign_is_open ? std::min(lowest - margin, -search.shift) : lowest - margin;
      if (curvature.eigenvalue_below(bound, {}, stop) == Below::none) proven = bound;
    } else if (subspace.has_room()) {
      cycle.run({0 * vector, vector, -lowest, 0}, residual, 4 + subspace.applied() / 8, stop);
    } else {
      subspace.restart({});
    }
  }
}

}  // namespace ivanov
