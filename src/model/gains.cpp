#include "model/gains.hpp"

#include <cmath>
#include <utility>
#include <vector>

#include "petsc/complex.hpp"

namespace ivanov {
namespace {

// Reweighted least squares ends at this relative change of each factor, or after so many iterations.
constexpr double tolerance = 1e-13;
constexpr int most_iterations = 200;

}  // namespace

Gains::Gains(const Data& data, TermMisfit& misfit)
    : data_(data), misfit_(misfit), unscaled_(duplicate(data.values)) {}

Ref<Vec> Gains::times(const Matrix& factors, Vec vector, double otherwise) const {
  Ref<Vec> product = masked(data_.gains->spread(factors.col(0), otherwise), vector);
  if (data_.pairs) check(VecAXPY(product, 1, masked(data_.gains->spread(factors.col(1)), times_i(vector))));
  return product;
}

void Gains::weigh(Ref<Vec> weights) {
  weights_ = std::move(weights);
  const Ref<Vec> first = masked(weights_, real_);
  gram_ = data_.pairs ? data_.gains->sums({masked(first, real_), masked(first, imaginary_),
                                           masked(masked(weights_, imaginary_), imaginary_)})
                      : Matrix(data_.gains->sums(masked(first, real_)));
}

// A factor of a prediction that vanishes does not change.
Matrix Gains::solved(Vec dual) const {
  const auto quotient = [](double above, double below) { return below == 0 ? 0 : above / below; };
  if (!data_.pairs) return data_.gains->sums(masked(dual, real_)).binaryExpr(gram_.col(0), quotient);
  Matrix sums = data_.gains->sums({masked(dual, real_), masked(dual, imaginary_)});
  for (Index label = 0; label < sums.rows(); ++label) {
    const double ratio = quotient(gram_(label, 1), gram_(label, 0));
    sums(label, 1) =
        quotient(sums(label, 1) - ratio * sums(label, 0), gram_(label, 2) - ratio * gram_(label, 1));
    sums(label, 0) = quotient(sums(label, 0), gram_(label, 0)) - ratio * sums(label, 1);
  }
  return sums;
}

void Gains::fit(Vec prediction) {
  const Ref<Vec> counted = data_.weights ? data_.weights : ones_like(unscaled_);
  real_ = entrywise([](double entry, double weight) { return weight > 0 ? entry : 0; }, unscaled_, counted);
  if (data_.pairs) imaginary_ = times_i(real_);
  const auto over_variance = [](double weight, double sigma) { return weight / sigma / sigma; };
  weigh(data_.sigma ? entrywise(over_variance, counted, data_.sigma) : counted);
  factors_ = solved(masked(weights_, data_.values));
  factors_.col(0) = (gram_.col(0).array() == 0).select(1, factors_.col(0));
  const Ref<Vec> slope = duplicate(prediction);
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    copy_entries(times(factors_, unscaled_, 1), prediction);
    if (!std::isfinite(misfit_.value(prediction))) return;
    misfit_.gradient(prediction, slope);
    weigh(misfit_.safe_curvatures(prediction));
    const Matrix change = solved(slope);
    if (!(change.rowwise().norm().array() > tolerance * factors_.rowwise().norm().array()).any()) return;
    if (misfit_.quadratic() && iteration > 0) return;
    if (iteration + 1 < most_iterations) factors_ -= change;
  }
}

std::vector<Gain> Gains::describe(const Matrix& factors) const {
  std::vector<Gain> gains(factors.rows());
  for (Index label = 0; label < factors.rows(); ++label)
    gains[label] = {data_.gains->name(label), factors(label, 0), data_.pairs ? factors(label, 1) : 0};
  return gains;
}

void Gains::apply(Vec tangent) const {
  const Ref<Vec> whole = times(factors_, tangent, 1);
  check(VecWAXPY(tangent, -1, times(solved(masked(weights_, whole)), real_, 0), whole));
}

Ref<Vec> Gains::transposed(Vec weight) const {
  Matrix conjugates = factors_;
  if (data_.pairs) conjugates.col(1) *= -1;
  return times(conjugates, displaced(weight, -1, masked(weights_, times(solved(weight), real_, 0))), 1);
}

double Gains::unexplained_share(Vec tangent) const {
  const Ref<Vec> whole = times(factors_, tangent, 1);
  const Ref<Vec> rest = copy_of(tangent);
  apply(rest);
  return std::sqrt(dot(rest, masked(weights_, rest)) / dot(whole, masked(weights_, whole)));
}

Ref<Vec> Gains::left_shares() const {
  const Coordinates counts =
      data_.gains->sums(data_.weights ? entrywise([](double weight) { return weight > 0; }, data_.weights)
                                      : ones_like(unscaled_));
  const double parts = data_.pairs ? 2 : 1;
  return data_.gains->spread(1 - parts / counts.array().max(parts), 1);
}

}  // namespace ivanov
