#include "posterior/excess.hpp"

#include <cmath>
#include <functional>
#include <utility>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// These many samples give the variances that a probe is held against.
constexpr int rough_samples = 8;
/// One probe may miss a single direction by chance, so the mean of this many must pass.
constexpr int probes_of_a_pass = 6;
/// No entry's variance may be too high by more than this share.
constexpr double worst_share = 1;

}  // namespace

bool Excess::passes(Vec excess, int probes) const {
  const Ref<Vec> shares = entrywise(
      [](double more, double variance) { return variance > 0 ? more / variance : 0; }, excess, variance_);
  double worst = 0;
  check(VecMax(shares, nullptr, &worst));
  // The square of a mean of squares overstates by this factor.
  const double bias = 1 + 2.0 / probes;
  return std::sqrt(dot(shares, excess) / bias / sum(variance_)) / 2 <= tolerance_ &&
         worst <= bias * worst_share;
}

Ref<Vec> Excess::test(const std::function<Ref<Vec>()>& probe) {
  Ref<Vec> excess;
  for (int count = 1; count <= probes_of_a_pass; ++count) {
    Ref<Vec> next = probe();
    if (!excess) excess = duplicate(next);
    check(VecAXPBY(excess, 1.0 / count, 1 - 1.0 / count, masked(next, next)));
    // What fails against an earlier, higher variance needs no new samples.
    if (variance_ && !passes(excess, count)) return next;
    if (std::exchange(fresh_, true)) continue;
    variance_ = mean_square(draw_, rough_samples);
    if (!passes(excess, count)) return next;
  }
  return nullptr;
}

}  // namespace ivanov
