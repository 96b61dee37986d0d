#include "pde/dependence.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>
#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The most solves that are remembered. Each takes two vectors.
constexpr int most_remembered = 64;
/// A Gram matrix cannot tell a smaller squared distance from a span from none.
constexpr double least_square = 1e-12;
/// What a combination leaves of its right-hand side may be amplified by the PDE, so it gets this share of the
/// tolerance,
constexpr double remainder_share = 1e-3;
/// or rounding error.
constexpr double least_remainder = 100 * epsilon;

Small picked(const Small& matrix, const std::vector<int>& rows, const std::vector<int>& columns) {
  Small part(static_cast<int>(rows.size()), static_cast<int>(columns.size()));
  for (int j = 0; j < part.columns; ++j) {
    for (int i = 0; i < part.rows; ++i) part(i, j) = matrix(rows[i], columns[j]);
  }
  return part;
}

/// Places in the batch as places in the Gram matrix, which has the `known` sides first.
std::vector<int> shifted(std::vector<int> places, int known, bool with_known) {
  for (int& place : places) place += known;
  std::vector<int> all(with_known ? known : 0);
  std::iota(all.begin(), all.end(), 0);
  all.insert(all.end(), places.begin(), places.end());
  return all;
}

}  // namespace

Dependence::Dependence(Vec like)
    : comm_(comm_of(like)),
      sides_(local_size(like)),
      solutions_(local_size(like)),
      batch_(local_size(like)) {}

void Dependence::forget() {
  lasting_ = 0;
  rewind();
}

// Cholesky's elimination. Of the sides nearly furthest from the span it takes the first, so that rounding
// does not choose among equals.
void Dependence::pivot(const Small& gram) {
  const int known = solutions_.count();
  Small rest = gram;
  const auto eliminate = [&](int pivot) {
    const std::vector<double> column(rest.column(pivot), rest.column(pivot) + rest.rows);
    for (int j = 0; j < rest.columns; ++j) {
      for (int i = 0; i < rest.rows; ++i) rest(i, j) -= column[i] * column[j] / column[pivot];
    }
  };
  for (int i = 0; i < known; ++i) eliminate(i);
  const auto square = [&](int place) { return rest(known + place, known + place); };
  while (true) {
    double furthest = 0;
    for (const int place : dependent_) furthest = std::max(furthest, square(place));
    if (furthest <= least_square) return;
    const auto next = std::find_if(dependent_.begin(), dependent_.end(),
                                   [&](int place) { return 2 * square(place) >= furthest; });
    eliminate(known + *next);
    independent_.push_back(*next);
    dependent_.erase(next);
  }
}

void Dependence::weigh(const Small& gram, double amplification) {
  const int known = solutions_.count();
  const std::vector<int> sides = shifted(independent_, known, true);
  gram_ = picked(gram, sides, sides);
  weights_ = picked(gram, sides, shifted(dependent_, known, false));
  const SmallLu factors(gram_);
  for (int j = 0; j < weights_.columns; ++j) {
    double* weights = weights_.column(j);
    factors.solve(weights, false);
    // Weights of zero fail the test of the remainder.
    if (!(std::sqrt(std::inner_product(weights, weights + weights_.rows, weights, 0.0)) <= amplification))
      std::fill_n(weights, weights_.rows, 0.0);
  }
}

/// Keeps as dependent only those whose remainder is negligible.
void Dependence::verify(double accuracy) {
  if (dependent_.empty()) return;
  Small squares(weights_.columns, 1);
  std::vector<double> made(batch_.rows());
  for (int j = 0; j < weights_.columns; ++j) {
    sides_.combine(weights_.column(j), made.data());
    const double* wanted = batch_.column(dependent_[j]);
    for (std::size_t i = 0; i < made.size(); ++i)
      squares(j, 0) += (made[i] - wanted[i]) * (made[i] - wanted[i]);
  }
  squares.reduce(comm_);
  std::vector<int> rows(weights_.rows);
  std::iota(rows.begin(), rows.end(), 0);
  std::vector<int> kept;
  for (int j = 0; j < weights_.columns; ++j) {
    if (std::sqrt(squares(j, 0)) > std::max(remainder_share * accuracy, least_remainder)) continue;
    dependent_[kept.size()] = dependent_[j];
    kept.push_back(j);
  }
  dependent_.resize(kept.size());
  weights_ = picked(weights_, rows, kept);
}

std::vector<int> Dependence::sort_out(const std::vector<Vec>& right_sides, double accuracy,
                                      double amplification) {
  constexpr double same_accuracy = 3;
  if (same_accuracy * accuracy < accuracy_) forget();
  const int known = solutions_.count();
  const auto count = static_cast<int>(right_sides.size());
  if (known == 0) accuracy_ = accuracy;
  sides_.resize(known + count);
  for (int j = 0; j < count; ++j) sides_.set(known + j, right_sides[j]);
  batch_.assign(right_sides);
  Small dots = sides_.dots(batch_);
  dots.reduce(comm_);

  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), 0);
  independent_.clear();
  dependent_ = dots.finite() ? all : std::vector<int>();
  lengths_.assign(count, 1);
  for (const int j : dependent_) {
    if (dots(known + j, j) > 0) lengths_[j] = std::sqrt(dots(known + j, j));
    batch_.scale(j, 1 / lengths_[j]);
  }
  Small gram = gram_.resized(known + count, known + count);
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i < known + count; ++i)
      gram(known + j, i) = gram(i, known + j) =
          dots(i, j) / lengths_[j] / (i < known ? 1 : lengths_[i - known]);
  }
  pivot(gram);
  sides_.resize(known + static_cast<int>(independent_.size()));
  for (int j = known; j < sides_.count(); ++j)
    std::copy_n(batch_.column(independent_[j - known]), batch_.rows(), sides_.column(j));
  weigh(gram, amplification);
  verify(accuracy);
  std::vector<int> needed;
  std::set_difference(all.begin(), all.end(), dependent_.begin(), dependent_.end(),
                      std::back_inserter(needed));
  return needed;
}

void Dependence::complete(const std::vector<Vec>& solutions, bool lasting) {
  const int known = solutions_.count();
  solutions_.resize(sides_.count());
  for (int j = known; j < solutions_.count(); ++j) {
    solutions_.set(j, solutions[independent_[j - known]]);
    solutions_.scale(j, 1 / lengths_[independent_[j - known]]);
  }
  solutions_.combine(weights_, batch_);
  for (int j = 0; j < batch_.count(); ++j) {
    batch_.scale(j, lengths_[dependent_[j]]);
    batch_.get(j, solutions[dependent_[j]]);
  }
  solutions_.resize(std::min(most_remembered, solutions_.count()));
  if (lasting) lasting_ = solutions_.count();
}

}  // namespace ivanov
