// The inverse of a sketched Hessian, and what can be read off it with no call to the model.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "ivanov/posterior.hpp"
#include "trs/low_rank.hpp"
#include "trs/sketch.hpp"

namespace ivanov {

/// (A + lambda M)^-1, for the sketch of A as it is now. The sketch must hold the metric's null space.
class Covariance {
 public:
  /// Refuses a matrix that is not positive definite.
  Covariance(Sketch& sketch, InnerProduct& metric, double multiplier, Vec like);

  Ref<Vec> times(Vec dual) const;
  /// A draw with mean zero.
  Ref<Vec> sample(std::uint64_t seed) const;
  /// Exact for a diagonal or a small metric. For any other, what the sketch leaves takes this many samples.
  /// `pause` is called before each solve.
  Ref<Vec> diagonal(int samples, const std::function<void()>& pause) const;
  std::vector<Direction> directions() const;
  /// The parameters that the data determine.
  double spent() const;

 private:
  InnerProduct& metric_;
  double multiplier_;
  Ref<Vec> like_;
  std::vector<Coordinates> free_;  ///< The null space, orthonormal in the sketch's basis.
  LowRank precision_;
};

/// The mean of the entrywise squares of the draws from seeds 0 to count - 1.
Ref<Vec> mean_square(const std::function<Ref<Vec>(std::uint64_t)>& draw, int count);

}  // namespace ivanov
