#include "model/residuals.hpp"

#include <cmath>
#include <functional>

#include "petsc/vectors.hpp"

namespace ivanov {

Residuals::Residuals(const Data& data, Vec prediction, const Groups* groups) : groups_(groups) {
  const bool weighted = data.weights.get() != nullptr;
  const Ref<Vec> counted = entrywise([=](double weight) { return !weighted || weight > 0; },
                                     weighted ? data.weights : data.values);
  const auto size = [](double fit, double datum, double counts) {
    return counts > 0 ? std::abs(fit - datum) : 0;
  };
  counts_ = sums(counted);
  sizes_ = entrywise(size, prediction, data.values, counted);
  if (data.sigma) sizes_ = entrywise(std::divides<>(), sizes_, data.sigma);
}

Coordinates Residuals::sums(Vec values) const {
  return groups_ ? groups_->sums(values) : Coordinates::Constant(1, sum(values)).eval();
}

Coordinates Residuals::scales() const {
  constexpr double gaussian_median = 0.6745;
  double largest = 0;
  check(VecMax(sizes_, nullptr, &largest));
  Coordinates low = Coordinates::Constant(counts_.size(), 1e-150);
  Coordinates high = Coordinates::Constant(counts_.size(), largest);
  while ((high.array() > 1.01 * low.array()).any()) {
    const Coordinates middle = low.cwiseSqrt().cwiseProduct(high.cwiseSqrt());
    const Coordinates above = sums(beyond(middle));
    for (Index g = 0; g < middle.size(); ++g) (2 * above[g] > counts_[g] ? low : high)[g] = middle[g];
  }
  return high / gaussian_median;
}

Ref<Vec> Residuals::beyond(const Coordinates& deviations) const {
  return groups_ ? entrywise(std::greater<>(), sizes_, groups_->spread(deviations)) : beyond(deviations[0]);
}

Ref<Vec> Residuals::beyond(double deviations) const {
  return entrywise([=](double size) { return size > deviations; }, sizes_);
}

Coordinates Residuals::chi_squares(double deviations) const {
  return sums(entrywise([=](double size) { return size > deviations ? 0 : size * size; }, sizes_));
}

}  // namespace ivanov
