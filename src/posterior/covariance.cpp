#include "posterior/covariance.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Far below any error of sampling, even where the solver's norm slights the smooth part.
constexpr double metric_tolerance = 1e-7;
/// A solve for each entry is taken if it costs no more than this multiple of the samples.
constexpr int exact_allowance = 4;
/// Keeps the library's own draws apart from those of small seeds.
constexpr std::uint64_t first_seed = 0xba5e0000;

void add_squares(double factor, Vec vector, Vec sum) { check(VecAXPY(sum, factor, masked(vector, vector))); }

}  // namespace

Ref<Vec> mean_square(const std::function<Ref<Vec>(std::uint64_t)>& draw, int count) {
  Ref<Vec> mean;
  for (int i = 0; i < count; ++i) {
    const Ref<Vec> next = draw(first_seed + i);
    if (!mean) mean = duplicate(next);
    add_squares(1.0 / count, next, mean);
  }
  return mean;
}

Covariance::Covariance(const Subspace& subspace, double multiplier, bool held)
    : subspace_(subspace),
      metric_(subspace.metric()),
      multiplier_(multiplier),
      prior_variance_(multiplier > 0 ? 1 / multiplier : 0) {
  const Spectrum spectrum = subspace.approximation();
  const double rounding = 16 * spectrum.resolution * spectrum.radius();
  std::vector<Index> kept;
  for (Index j = 0; j < spectrum.values.size(); ++j) {
    const double curvature = held ? spectrum.values[j] : std::abs(spectrum.values[j]);
    if (curvature > std::max(rounding, metric_tolerance * multiplier)) kept.push_back(j);
  }
  modes_ = spectrum.vectors(Eigen::indexing::all, kept);
  precisions_ = spectrum.values(kept).array() + multiplier;
  const bool whole = modes_.cols() + metric_.null_space().count() == size(metric_.like());
  if (whole) prior_variance_ = 0;
  const NullFit& fit = subspace.null_fit();
  const bool free_is_held = !fit.flaw || (held && fit.flaw_curvature < 0);
  require((multiplier > 0 || whole) && (precisions_.array() > 0).all() && free_is_held,
          "the misfit and the ball together leave some direction of x without positive curvature");
}

// Projecting before and after the metric solve keeps its error out of the large curvatures.
Ref<Vec> Covariance::apply(Vec dual, const Coordinates& inside, double outside) const {
  const Block& basis = subspace_.basis();
  const Coordinates along = along_modes(dual);
  const Ref<Vec> rest = displaced(dual, -1, metric_.ball_image(basis.expanded(modes_ * along)));
  subspace_.null_fit().project_dual(rest);
  const Ref<Vec> result = metric_.solved(rest, metric_tolerance);
  subspace_.null_fit().project(result);
  const Coordinates stray = along_modes(metric_.ball_image(result));
  return displaced(basis.expanded(modes_ * (inside.cwiseProduct(along) - outside * stray)), outside, result);
}

Ref<Vec> Covariance::times(Vec dual) const {
  Ref<Vec> result = apply(dual, precisions_.cwiseInverse(), prior_variance_);
  const Block& free = subspace_.null_fit().directions;
  free.accumulate(1, free.dots(dual), result);
  return result;
}

Ref<Vec> Covariance::sample(std::uint64_t seed) const {
  Ref<Vec> result =
      apply(metric_.noise(seed), precisions_.cwiseInverse().cwiseSqrt(), std::sqrt(prior_variance_));
  if (subspace_.null_fit().empty()) return result;
  const Ref<Vec> white = duplicate(result);
  fill_normal(white, mix(seed));
  subspace_.null_fit().directions.accumulate(1, metric_.null_space().columns().dots(white), result);
  return result;
}

Ref<Vec> Covariance::diagonal(int samples, const std::function<void()>& pause) const {
  Vec entries = metric_.diagonal();
  Ref<Vec> variance = duplicate(metric_.like());
  if (!entries && size(variance) <= exact_allowance * static_cast<PetscInt>(samples)) {
    for (PetscInt i = 0; i < size(variance); ++i) {
      pause();
      const Ref<Vec> unit = duplicate(variance);
      add_to_entry(unit, i, 1);
      check(VecAXPY(variance, 1, masked(times(unit), unit)));
    }
    return variance;
  }
  const auto outside = [&](std::uint64_t seed) {
    pause();
    return apply(metric_.noise(seed), 0 * precisions_, std::sqrt(prior_variance_));
  };
  variance = entries ? entrywise([this](double entry) { return prior_variance_ / entry; }, entries)
                     : mean_square(outside, samples);
  for (Index j = 0; j < modes_.cols(); ++j)
    add_squares(1 / precisions_[j] - (entries ? prior_variance_ : 0),
                subspace_.basis().expanded(modes_.col(j)), variance);
  const Block& free = subspace_.null_fit().directions;
  for (Index j = 0; j < free.count(); ++j) add_squares(1, free.vector(j), variance);
  return variance;
}

double Covariance::spent() const {
  return static_cast<double>(metric_.null_space().count()) + (1 - multiplier_ / precisions_.array()).sum();
}

std::vector<Direction> Covariance::directions() const {
  std::vector<Direction> found;
  const Block& free = metric_.null_space().columns();
  found.reserve(free.count() + modes_.cols());
  for (Index j = 0; j < free.count(); ++j) found.push_back({infinity, free.vector(j)});
  for (Index j = modes_.cols() - 1; j >= 0 && precisions_[j] >= 2 * multiplier_; --j)
    found.push_back({precisions_[j] - multiplier_, subspace_.basis().expanded(modes_.col(j))});
  return found;
}

}  // namespace ivanov
