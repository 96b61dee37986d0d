#include "pde/dependence.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>
#include <vector>

#include "petsc/complex.hpp"

namespace ivanov {
namespace {

/// The most solves that are remembered. Each takes two vectors.
constexpr Index most_remembered = 64;
/// A Gram matrix cannot tell a smaller squared distance from a span from none.
constexpr double least_square = 1e-12;
/// What a combination leaves of its right-hand side may be amplified by the PDE, so it gets this share of the
/// tolerance,
constexpr double remainder_share = 1e-3;
/// or rounding error.
constexpr double least_remainder = 100 * epsilon;

/// Places in the batch as places in the Gram matrix, which has the `known` sides first.
std::vector<int> shifted(std::vector<int> places, int known, bool with_known) {
  for (int& place : places) place += known;
  std::vector<int> all(with_known ? known : 0);
  std::iota(all.begin(), all.end(), 0);
  all.insert(all.end(), places.begin(), places.end());
  return all;
}

}  // namespace

Dependence::Dependence(Vec like) : comm_(comm_of(like)), sides_(like), solutions_(like), batch_(like) {}

void Dependence::forget() {
  lasting_ = 0;
  rewind();
}

// Cholesky's elimination. Of the sides nearly furthest from the span it takes the first, so that rounding
// does not choose among equals.
void Dependence::pivot(const Matrix& gram) {
  const auto known = static_cast<int>(solutions_.count());
  Matrix rest = gram;
  const auto eliminate = [&](int pivot) {
    const Coordinates column = rest.col(pivot);
    rest.noalias() -= column * (column.transpose() / column[pivot]);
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

void Dependence::weigh(const Matrix& gram, double amplification) {
  const auto known = static_cast<int>(solutions_.count());
  const std::vector<int> sides = shifted(independent_, known, true);
  gram_ = gram(sides, sides);
  weights_ = gram(sides, shifted(dependent_, known, false));
  const Lu factors(gram_);
  for (int j = 0; j < weights_.cols(); ++j) {
    weights_.col(j) = factors.solve(weights_.col(j));
    // Weights of zero fail the test of the remainder.
    if (!(weights_.col(j).norm() <= amplification)) weights_.col(j).setZero();
  }
}

/// Keeps as dependent only those whose remainder is negligible.
void Dependence::verify(double accuracy) {
  if (dependent_.empty()) return;
  Coordinates squares(weights_.cols());
  Coordinates made(batch_.rows());
  for (int j = 0; j < weights_.cols(); ++j) {
    sides_.expand(weights_.col(j), made.data());
    squares[j] = (made - Eigen::Map<Coordinates>(batch_.column(dependent_[j]), made.size())).squaredNorm();
  }
  add_over_ranks(comm_, squares);
  std::vector<int> kept;
  for (int j = 0; j < weights_.cols(); ++j) {
    if (std::sqrt(squares[j]) > std::max(remainder_share * accuracy, least_remainder)) continue;
    dependent_[kept.size()] = dependent_[j];
    kept.push_back(j);
  }
  dependent_.resize(kept.size());
  weights_ = weights_(Eigen::indexing::all, kept).eval();
}

std::vector<int> Dependence::sort_out(const std::vector<Vec>& right_sides, double accuracy,
                                      double amplification) {
  constexpr double same_accuracy = 3;
  if (same_accuracy * accuracy < accuracy_) forget();
  const auto known = static_cast<int>(solutions_.count());
  const auto count = static_cast<int>(right_sides.size());
  if (known == 0) accuracy_ = accuracy;
  sides_.resize(known + count);
  batch_.resize(count);
  for (int j = 0; j < count; ++j) {
    const Ref<Vec> side = as_reals(right_sides[j]);
    sides_.set(known + j, side);
    batch_.set(j, side);
  }
  const Matrix dots = sides_.dots(batch_);

  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), 0);
  independent_.clear();
  dependent_ = dots.allFinite() ? all : std::vector<int>();
  lengths_.assign(count, 1);
  for (const int j : dependent_) {
    if (dots(known + j, j) > 0) lengths_[j] = std::sqrt(dots(known + j, j));
    batch_.scale(j, 1 / lengths_[j]);
  }
  Matrix gram = resized(gram_, known + count, known + count);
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
  const auto known = static_cast<int>(solutions_.count());
  solutions_.resize(sides_.count());
  for (int j = known; j < solutions_.count(); ++j) {
    solutions_.set(j, as_reals(solutions[independent_[j - known]]));
    solutions_.scale(j, 1 / lengths_[independent_[j - known]]);
  }
  solutions_.expand(weights_, batch_);
  for (int j = 0; j < batch_.count(); ++j) {
    batch_.scale(j, lengths_[dependent_[j]]);
    Vec solution = solutions[dependent_[j]];
    complex_build ? from_pairs(batch_.vector(j), solution) : batch_.get(j, solution);
  }
  solutions_.resize(std::min(most_remembered, solutions_.count()));
  if (lasting) lasting_ = solutions_.count();
}

}  // namespace ivanov
