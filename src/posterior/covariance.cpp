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
/// Up to this size it is always taken, as it loses the fewest digits.
constexpr PetscInt small_size = 200;
/// Modes that share a pass over the basis.
constexpr Index batch = 16;

}  // namespace

void add_squares(double factor, Vec vector, Vec sum) { check(VecAXPY(sum, factor, masked(vector, vector))); }

double sampling_error(Vec part, Vec variance, int samples) {
  const auto term = [](double sampled, double whole) {
    return sampled > 0 ? sampled * sampled / std::max(whole, sampled / 2) : 0;
  };
  // The square of a mean of squares overstates by 1 + 2 / samples.
  return std::sqrt(sum(entrywise(term, part, variance)) / sum(variance) / (2 * (samples + 2)));
}

Ref<Vec> mean_square(const std::function<Ref<Vec>(std::uint64_t)>& draw, int count) {
  Ref<Vec> mean;
  for (int i = 0; i < count; ++i) {
    const Ref<Vec> next = draw(first_seed + i);
    if (!mean) mean = duplicate(next);
    add_squares(1.0 / count, next, mean);
  }
  return mean;
}

Covariance::Covariance(const Subspace& subspace, double multiplier, bool held, Vec free)
    : subspace_(subspace),
      metric_(subspace.metric()),
      multiplier_(multiplier),
      free_(free),
      prior_variance_(multiplier > 0 ? 1 / multiplier : 0) {
  const Spectrum spectrum = subspace.approximation();
  const double rounding = 16 * spectrum.resolution * spectrum.radius();
  std::vector<Index> kept;
  for (Index j = 0; j < spectrum.values.size(); ++j) {
    const bool negative = !held && spectrum.values[j] < -subspace.hessian().error * spectrum.radius();
    const double curvature = negative ? -spectrum.values[j] : spectrum.values[j];
    // A curvature near rounding must not decide whether C exists, but is a better guess than zero.
    const double doubt = negative || multiplier == 0 ? rounding : 0;
    if (curvature > std::max(doubt, metric_tolerance * multiplier)) kept.push_back(j);
  }
  modes_ = spectrum.vectors(Eigen::indexing::all, kept);
  precisions_ = spectrum.values(kept).array() + multiplier;
  const bool whole =
      modes_.cols() + metric_.null_space().count() == (free ? std::lround(sum(free)) : size(metric_.like()));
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
      apply(kept(metric_.noise(seed)), precisions_.cwiseInverse().cwiseSqrt(), std::sqrt(prior_variance_));
  if (subspace_.null_fit().empty()) return result;
  const Ref<Vec> white = duplicate(result);
  fill_normal(white, mix(seed));
  subspace_.null_fit().directions.accumulate(1, metric_.null_space().columns().dots(white), result);
  return result;
}

void Covariance::for_each_mode(const std::function<void(Index, Vec)>& visit) const {
  Block modes(metric_.like());
  for (Index first = 0; first < modes_.cols(); first += batch) {
    const Index count = std::min(batch, modes_.cols() - first);
    subspace_.basis().expand(resized(modes_.middleCols(first, count).eval(), subspace_.size(), count), modes);
    for (Index j = 0; j < count; ++j) visit(first + j, modes.vector(j));
  }
}

// A draw from the prior is a part along the modes v and an independent rest p. So the rest's variance is
// diag(D^-1) + sum (T v)^2 + E[(T p)^2] - sum v^2; see LocalInverse. With none, T = I and D^-1 = 0.
Ref<Vec> Covariance::diagonal(const LocalInverse* inverse, double tolerance,
                              const std::function<void()>& pause) const {
  Vec entries = metric_.diagonal();
  const double most_samples = 0.5 / (tolerance * tolerance);
  Ref<Vec> variance = duplicate(metric_.like());
  const double samples = !inverse ? exact_allowance * most_samples : inverse->whole() ? 0 : most_samples;
  const PetscInt limit = std::max(small_size, static_cast<PetscInt>(samples));
  if (!entries && size(variance) <= limit) {
    for (PetscInt i = 0; i < size(variance); ++i) {
      pause();
      const Ref<Vec> unit = duplicate(variance);
      add_to_entry(unit, i, 1);
      check(VecAXPY(variance, 1, masked(times(unit), unit)));
    }
    return kept(variance);
  }
  if (entries)
    variance = entrywise([this](double, double entry) { return prior_variance_ / entry; }, variance, entries);
  if (inverse)
    variance = entrywise([this](double, double entry) { return prior_variance_ * entry; }, variance,
                         inverse->diagonal());
  const double uncancelled = sum(variance);
  for_each_mode([&](Index j, Vec mode) {
    add_squares(1 / precisions_[j] - (entries || inverse ? prior_variance_ : 0), mode, variance);
    if (inverse && !inverse->whole()) add_squares(prior_variance_, inverse->conditional_mean(mode), variance);
  });
  const Block& free = subspace_.null_fit().directions;
  for (Index j = 0; j < free.count(); ++j) add_squares(1, free.vector(j), variance);
  variance = kept(variance);

  const Ref<Vec> known = variance;
  const Ref<Vec> squares = duplicate(variance);
  const bool exact = entries || prior_variance_ == 0 || (inverse && inverse->whole());
  for (int count = 1; !exact; ++count) {
    pause();
    const Ref<Vec> rest =
        apply(kept(metric_.noise(first_seed + count)), 0 * precisions_, std::sqrt(prior_variance_));
    add_squares(1, inverse ? inverse->conditional_mean(rest) : rest, squares);
    variance = displaced(known, 1.0 / count, squares);
    const bool enough =
        count >= least_samples && sampling_error(scaled(1.0 / count, squares), variance, count) <= tolerance;
    if (enough || count >= most_samples) break;
  }
  const bool cancelled = inverse && !(inverse->error() * uncancelled <= tolerance * sum(variance) / 10);
  return cancelled ? diagonal(nullptr, tolerance, pause) : variance;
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
