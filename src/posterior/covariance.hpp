// The inverse of a low-rank approximation of the Hessian, and what can be read off it with no call to the
// model.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "ivanov/posterior.hpp"
#include "posterior/local_inverse.hpp"
#include "subspace/subspace.hpp"

namespace ivanov {

/// (A + lambda M)^-1, for the subspace's approximation of A as it is now.
class Covariance {
 public:
  /// Refuses a matrix that is not positive definite, unless bounds hold x. They may then be what resists a
  /// negative curvature, which counts as zero.
  /// `free` masks the entries that the covariance is of, and is null for all.
  Covariance(const Subspace& subspace, double multiplier, bool held, Vec free);

  Ref<Vec> times(Vec dual) const;
  /// A draw with mean zero.
  Ref<Vec> sample(std::uint64_t seed) const;
  /// Exact for a diagonal or a small metric. For any other, what the subspace leaves is sampled, until the
  /// deviation has this relative error. `inverse` may be null. `pause` is called before each solve.
  Ref<Vec> diagonal(const LocalInverse* inverse, double tolerance, const std::function<void()>& pause) const;
  std::vector<Direction> directions() const;
  /// The parameters that the data determine.
  double spent() const;

 private:
  /// The dual's coordinates along the modes times `inside`, plus M^-1 of the rest times `outside`.
  Ref<Vec> apply(Vec dual, const Coordinates& inside, double outside) const;
  void for_each_mode(const std::function<void(Index, Vec)>& visit) const;
  Ref<Vec> kept(const Ref<Vec>& vector) const { return free_ ? masked(vector, free_) : vector; }
  Coordinates along_modes(Vec dual) const {
    return modes_.transpose() * subspace_.basis().dots(dual).head(modes_.rows());
  }

  const Subspace& subspace_;
  InnerProduct& metric_;
  double multiplier_;
  Ref<Vec> free_;
  Matrix modes_;
  Coordinates precisions_;  ///< Along the modes, ascending.
  double prior_variance_;   ///< Along all else.
};

/// Keeps the library's own draws apart from those of small seeds.
constexpr std::uint64_t first_seed = 0xba5e0000;
/// Fewer samples do not show their own error.
constexpr int least_samples = 4;

/// sum += factor vector^2, entrywise.
void add_squares(double factor, Vec vector, Vec sum);
/// The relative error of a deviation, in norm, where a part of each variance is a mean of so many squares.
double sampling_error(Vec part, Vec variance, int samples);
/// The mean of the entrywise squares of the draws from seeds 0 to count - 1.
Ref<Vec> mean_square(const std::function<Ref<Vec>(std::uint64_t)>& draw, int count);

}  // namespace ivanov
