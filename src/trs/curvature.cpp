#include "trs/curvature.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {

CurvatureCheck::CurvatureCheck(Cache& cache, InnerProduct& metric, Vec like)
    : cache_(cache), metric_(metric), like_(like) {
  cache.track(random_);
}

void CurvatureCheck::seed() {
  if (!random_.empty()) return;
  constexpr double chance_of_a_miss = 1e-6;
  const Ref<Vec> dual = duplicate(like_);
  const Ref<Vec> primal = duplicate(like_);
  fill_normal(dual, 0x1fa90f);
  // b's component along an M-normalised u has deviation |u|_2, which is at least |M|^(-1/2).
  threshold_ = chance_of_a_miss / std::sqrt(norm(metric_.image(dual)) / norm(dual));
  metric_.solve(dual, primal);
  random_ = cache_.add(primal);
  if (cache_.applied() == 0) cache_.grow(random_);
}

Below CurvatureCheck::eigenvalue_below(double bound, const std::function<std::vector<Coordinates>()>& kept,
                                       const std::function<bool()>& stop) {
  GrowingCholesky factor;
  while (true) {
    while (factor.size() < cache_.applied()) {
      if (!factor.append(cache_.images()[factor.size()], -bound)) return Below::found;
    }
    const Coordinates solution = factor.solve(random_);
    Coordinates residual = cache_.image_of(solution);
    add_scaled(residual, -1, random_);
    if (norm(residual, cache_.applied()) <= threshold_) return Below::none;
    if (stop()) return Below::unknown;
    if (cache_.has_room()) {
      cache_.grow(residual);
    } else {
      std::vector<Coordinates> vectors = kept();
      vectors.push_back(solution);
      cache_.restart(vectors, eigendecompose(cache_.images()));
      factor = {};
    }
  }
}

LowestEigenvalue lowest_eigenvalue(const EigenvalueSearch& search, InnerProduct& metric, Vec vector) {
  constexpr double relative_margin = 1e-2;
  Cache cache(vector, metric, search.cache_size);
  Cycle cycle(cache, comm_of(vector), search.prefix);
  CurvatureCheck curvature(cache, metric, vector);
  const auto stop = [&] { return cache.products() >= search.max_products || search.interrupted(); };
  const auto nothing = [] { return std::vector<Coordinates>(); };
  cache.reset(search.product);
  curvature.seed();

  double proven = -infinity;  // No eigenvalue of A lies below this.
  while (true) {
    const Spectrum spectrum = eigendecompose(cache.images());
    const double lowest = spectrum.values.front();
    const double margin =
        std::max({relative_margin * std::abs(lowest + search.shift), 1e-2 * relative_margin * search.shift,
                  1e-13 * spectrum.radius(), 1e-150});
    if (proven > -infinity || stop() || (search.convexity_only && lowest + search.shift < -margin)) {
      cache.expand(spectrum.vectors.front(), vector);
      return {lowest + search.shift, std::max(0.0, lowest - proven), margin, cycle.count()};
    }
    const Coordinates residual = cache.image_of(spectrum.vectors.front());
    const bool sign_is_open = search.sign_only && lowest + search.shift > 0;
    if (sign_is_open || norm(residual, cache.applied()) <= margin) {
      const double bound = (sign_is_open ? std::min(lowest - margin, -search.shift) : lowest - margin);
      if (curvature.eigenvalue_below(bound, nothing, stop) == Below::none) proven = bound;
    } else if (cache.has_room()) {
      cycle.run({{}, spectrum.vectors.front(), -lowest, 0}, residual, 4 + cache.applied() / 8, stop);
    } else {
      cache.restart({}, spectrum);
    }
  }
}

}  // namespace ivanov
