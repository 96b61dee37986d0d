#include "pde/space.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "petsc/event.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Of the errors of one batch, a direction below this share of the largest is left for a later batch to
/// bring.
constexpr double least_share = 3e-3;
/// A guess has errors of this size from the basis's single precision alone.
constexpr double rounding_noise = 1e-6;
/// Columns that a matrix is applied to at a time.
constexpr int panel = 32;
/// A full space shrinks to this share of its capacity, so that it seldom has to.
constexpr double kept_share = 0.8;
/// What is left of the usage at the next point.
constexpr double fading = 0.3;

}  // namespace

Space::Space(Vec like, bool symmetric, const std::vector<Mat>& sensors, int capacity)
    : symmetric_(symmetric),
      capacity_(static_cast<int>(std::min<PetscInt>(capacity, ivanov::size(like)))),
      in_(duplicate(like)),
      out_(duplicate(like)),
      basis_(local_size(like)),
      images_(local_size(like)),
      sensors_(sensors) {
  for (Mat matrix : sensors) {
    const Ref<Vec> range = range_vector(matrix);
    sensed_.emplace(matrix, Sensed{Columns(local_size(range)), range});
  }
}

void Space::move_to(std::vector<Mat> matrices) {
  matrices_ = std::move(matrices);
  prepared_ = false;
}

void Space::clear() {
  basis_.resize(0);
  for (auto& [matrix, sensed] : sensed_) sensed.columns.resize(0);
  usage_ = {};
  projected_.assign(matrices_.size(), {});
  factors_.assign(matrices_.size(), SmallLu());
}

void Space::append(const Columns& vectors, int index) {
  vectors.get(index, in_);
  basis_.resize(size() + 1);
  basis_.set(size() - 1, in_);
  basis_.get(size() - 1, in_);
  for (Mat matrix : sensors_) {
    Sensed& sensed = sensed_.at(matrix);
    check(MatMult(matrix, in_, sensed.range));
    sensed.columns.resize(size());
    sensed.columns.set(size() - 1, sensed.range);
  }
}

void Space::inherit(const Space& coarser, Mat interpolation) {
  const Ref<Vec> from = domain_vector(interpolation);
  const Ref<Vec> to = range_vector(interpolation);
  for (int j = 0; j < std::min(coarser.size(), capacity_); ++j) {
    coarser.basis_.get(j, from);
    check(MatMult(interpolation, from, to));
    check(VecNormalize(to, nullptr));
    images_.assign({to});
    append(images_, 0);
  }
  usage_ = coarser.usage_.resized(size(), size());
  prepared_ = false;
}

// Scaling by the diagonal keeps the roughest vectors from outweighing the others.
double Space::skewness() const {
  double skew = 0;
  double symmetric = 0;
  for (const Small& matrix : projected_) {
    for (int j = 0; j < size(); ++j) {
      for (int i = 0; i < size(); ++i) {
        const double scale = std::abs(matrix(i, i) * matrix(j, j));
        skew += std::pow(matrix(i, j) - matrix(j, i), 2) / scale;
        symmetric += std::pow(matrix(i, j) + matrix(j, i), 2) / scale;
      }
    }
  }
  return skew == 0 ? 0 : std::sqrt(skew / symmetric);
}

void Space::prepare() {
  if (std::exchange(prepared_, true)) return;
  for (double& entry : usage_.entries) entry *= fading;
  projected_.assign(matrices_.size(), {});
  project_from(0);
  factor();
}

void Space::apply(Mat matrix, bool transpose, int first, int last) {
  const int held = images_.count();
  images_.resize(held + last - first);
  for (int j = first; j < last; ++j) {
    basis_.get(j, in_);
    check((transpose ? MatMultTranspose : MatMult)(matrix, in_, out_));
    images_.set(held + j - first, out_);
  }
}

/// Completes each W^T A W, of which the rows and columns before `first` are known.
void Space::project_from(int first) {
  Event event("IvanovProject");
  const Event::Scope scope(event);
  const bool needs_rows = !symmetric_ && first > 0;
  for (std::size_t index = 0; index < matrices_.size(); ++index) {
    Small fresh(size(), size());
    for (int start = first; start < size(); start += panel) {
      const int end = std::min(size(), start + panel);
      images_.resize(0);
      apply(matrices_[index], false, start, end);
      if (needs_rows) apply(matrices_[index], true, start, end);
      const Small dots = basis_.dots(images_, symmetric_ ? end : size());
      for (int j = start; j < end; ++j) {
        for (int i = 0; i < (symmetric_ ? j + 1 : size()); ++i) fresh(i, j) = dots(i, j - start);
        for (int i = 0; i < (symmetric_ ? j : first); ++i)
          fresh(j, i) = dots(i, j - start + (needs_rows ? end - start : 0));
      }
    }
    fresh.reduce(comm_of(in_.get()));
    for (int j = 0; j < first; ++j) std::copy_n(projected_[index].column(j), first, fresh.column(j));
    projected_[index] = std::move(fresh);
  }
}

void Space::factor() {
  factors_.clear();
  for (const Small& matrix : projected_) {
    if (factors_.emplace_back(matrix).singular()) return clear();
  }
}

void Space::solve(Small& columns, const std::vector<int>& matrices, bool transpose) {
  columns.reduce(comm_of(in_.get()));
  for (int j = 0; j < columns.columns; ++j) {
    double* y = columns.column(j);
    factors_[matrices[j]].solve(y, transpose);
    const double squared = std::inner_product(y, y + size(), y, 0.0);
    if (!std::isnormal(squared)) continue;
    for (int b = 0; b < size(); ++b) {
      const double weight = y[b] / squared;
      for (int a = 0; a < size(); ++a) usage_(a, b) += weight * y[a];
    }
  }
}

/// Keeps the directions that were used most. New ones count as used.
void Space::shrink_to(int size) {
  Small directions = usage_;
  const std::vector<double> uses = diagonalise(directions);
  directions = directions.resized(directions.rows, size);
  basis_.transform(directions);
  for (auto& [matrix, sensed] : sensed_) sensed.columns.transform(directions);
  for (Small& matrix : projected_) matrix = transposed(directions) * (matrix * directions);
  usage_ = Small(size, size);
  for (int i = 0; i < size; ++i) usage_(i, i) = uses[i];
}

void Space::learn(Columns& errors, double noise) {
  Small directions = errors.dots(errors);
  directions.reduce(comm_of(in_.get()));
  if (!directions.finite()) return;
  const std::vector<double> squares = diagonalise(directions);
  int added = 0;
  while (added < std::min(errors.count(), capacity_) &&
         std::sqrt(squares[added]) > std::max({noise, rounding_noise, least_share * std::sqrt(squares[0])}))
    ++added;
  if (added == 0) return;
  directions = directions.resized(directions.rows, added);
  for (int j = 0; j < added; ++j) {
    for (int i = 0; i < directions.rows; ++i) directions(i, j) /= std::sqrt(squares[j]);
  }
  errors.transform(directions);
  if (size() + added > capacity_)
    shrink_to(std::min(capacity_ - added, static_cast<int>(kept_share * capacity_)));

  const int first = size();
  usage_ = usage_.resized(first + added, first + added);
  for (int j = 0; j < added; ++j) {
    append(errors, j);
    usage_(first + j, first + j) = 1;
  }
  project_from(first);
  factor();
}

}  // namespace ivanov
