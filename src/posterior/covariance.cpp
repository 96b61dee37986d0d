#include "posterior/covariance.hpp"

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

Covariance::Covariance(Sketch& sketch, InnerProduct& metric, double multiplier, Vec like)
    : metric_(metric), multiplier_(multiplier), like_(like) {
  for (const Ref<Vec>& column : metric.null_space().columns())
    extend_orthonormal(free_, sketch.basis().dots(metric.image(column)), 0);
  Spectrum spectrum;
  if (free_.empty()) {
    spectrum = sketch.spectrum();
  } else {
    std::vector<Coordinates> columns = sketch.matrix();
    for (const Coordinates& free : free_) {
      for (std::size_t j = 0; j < columns.size(); ++j) add_scaled(columns[j], -multiplier * free[j], free);
    }
    spectrum = eigendecompose(columns);
  }
  const double rounding = 16 * spectrum.resolution * spectrum.radius();
  for (double& value : spectrum.values) value = multiplier + (std::abs(value) > rounding ? value : 0);
  const bool whole = sketch.basis().size() == size(like);
  require((multiplier > 0 || whole) && (spectrum.values.empty() || spectrum.values.front() > 0),
          "the misfit and the ball together leave some direction of x without positive curvature");
  precision_ = {sketch.basis(), spectrum, multiplier > 0 ? multiplier : 2 * spectrum.radius(), 0};
}

Ref<Vec> Covariance::times(Vec dual) const {
  return precision_.function(
      metric_, dual, [](double curvature) { return 1 / curvature; }, metric_tolerance);
}

Ref<Vec> Covariance::sample(std::uint64_t seed) const {
  return precision_.function(
      metric_, metric_.noise(seed), [](double curvature) { return 1 / std::sqrt(curvature); },
      metric_tolerance);
}

Ref<Vec> Covariance::diagonal(int samples, const std::function<void()>& pause) const {
  const double floor = precision_.floor;
  Vec entries = metric_.diagonal();
  Ref<Vec> variance = duplicate(like_);
  if (!entries && size(like_) <= exact_allowance * static_cast<PetscInt>(samples)) {
    for (PetscInt i = 0; i < size(like_); ++i) {
      pause();
      const Ref<Vec> unit = duplicate(like_);
      add_to_entry(unit, i, 1);
      check(VecAXPY(variance, 1, masked(times(unit), unit)));
    }
    return variance;
  }
  if (entries) {
    variance = entrywise([=](double entry) { return 1 / (floor * entry); }, entries);
  } else {
    const auto outside = [=](double curvature) { return curvature == floor ? 1 / std::sqrt(floor) : 0; };
    variance = mean_square(
        [&](std::uint64_t seed) {
          pause();
          return precision_.function(metric_, metric_.noise(seed), outside, metric_tolerance);
        },
        samples);
  }
  for (std::size_t j = 0; j < precision_.vectors.size(); ++j) {
    add_squares(1 / precision_.curvatures[j] - (entries ? 1 / floor : 0),
                precision_.basis->expanded(precision_.vectors[j], like_), variance);
  }
  return variance;
}

double Covariance::spent() const {
  double total = 0;
  for (std::size_t j = 0; j < precision_.vectors.size(); ++j) {
    const Coordinates free = project(free_, precision_.vectors[j]);
    total += 1 - multiplier_ * (1 - dot(free, free)) / precision_.curvatures[j];
  }
  return total;
}

// With P the ball's own matrix, they are the eigenvectors of P relative to A + lambda P.
std::vector<Direction> Covariance::directions() const {
  const std::size_t count = precision_.vectors.size();
  std::vector<Coordinates> whitened;
  std::vector<Coordinates> held;
  for (std::size_t j = 0; j < count; ++j) {
    whitened.push_back(scaled(1 / std::sqrt(precision_.curvatures[j]), precision_.vectors[j]));
    add_scaled(held.emplace_back(whitened[j]), -1, combine(free_, project(free_, whitened[j])));
  }
  const Spectrum inverse = eigendecompose(cross(held, held));
  std::vector<Direction> found;
  for (std::size_t j = 0; j < count; ++j) {
    const bool free = j < free_.size();
    const std::size_t mirrored = count - 1 - j;
    const double eigenvalue =
        free ? infinity
             : (free_.empty() ? precision_.curvatures[mirrored] : 1 / inverse.values[j]) - multiplier_;
    if (!(eigenvalue >= multiplier_)) break;
    const Coordinates weights =
        free            ? free_[j]
        : free_.empty() ? precision_.vectors[mirrored]
                        : scaled(1 / std::sqrt(inverse.values[j]), combine(whitened, inverse.vectors[j]));
    found.push_back({eigenvalue, precision_.basis->expanded(weights, like_)});
  }
  return found;
}

}  // namespace ivanov
