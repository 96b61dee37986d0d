#include "pde/space.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "pde/split_block.hpp"
#include "petsc/errors.hpp"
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
constexpr Index panel = 32;
/// A full space shrinks to this share of its capacity, so that it seldom has to.
constexpr double kept_share = 0.8;
/// What is left of the usage at the next point.
constexpr double fading = 0.3;

}  // namespace

Space::Space(Vec like, bool symmetric, const std::vector<Mat>& sensors, int capacity, int parts)
    : symmetric_(symmetric),
      parts_(parts),
      capacity_(std::min<Index>(capacity, ivanov::size(like))),
      in_(duplicate(like)),
      out_(duplicate(like)),
      basis_(local_size(like)),
      images_(like),
      sensors_(sensors),
      news_(like),
      heard_(like) {
  for (Mat matrix : sensors) {
    const Ref<Vec> range = range_vector(matrix);
    sensed_.emplace(matrix, Sensed{Block(range), range});
  }
}

void Space::move_to(std::vector<Mat> matrices, std::size_t solved) {
  solved_ = std::min(solved, matrices.size());
  matrices_ = std::move(matrices);
  prepared_ = false;
}

void Space::clear() {
  basis_.resize(0);
  for (auto& [matrix, sensed] : sensed_) sensed.columns.resize(0);
  usage_ = Matrix();
  projected_.assign(parts_ * matrices_.size(), {});
  factors_.assign(matrices_.size(), Lu());
}

void Space::append(const Block& vectors, Index index) {
  vectors.get(index, in_);
  basis_.resize(size() + 1);
  basis_.set(size() - 1, in_);
  sense(size() - 1);
}

void Space::sense(Index index) {
  basis_.get(index, in_);
  for (Mat matrix : sensors_) {
    Sensed& sensed = sensed_.at(matrix);
    check(MatMult(matrix, in_, sensed.range));
    sensed.columns.resize(size());
    sensed.columns.set(index, sensed.range);
  }
}

const Block& Space::sensed(Mat sensors) {
  for (Index j = 0; sensed_stale_ && j < size(); ++j) sense(j);
  sensed_stale_ = false;
  return sensed_.at(sensors).columns;
}

// Any basis serves Galerkin's method, so a match of the layouts by chance does no harm.
bool Space::inherit(const Space& coarser, Mat interpolation) {
  const Ref<Vec> from = domain_vector(interpolation);
  const Ref<Vec> to = range_vector(interpolation);
  const bool fits = local_size(from) == coarser.basis_.rows() && local_size(to) == basis_.rows();
  if (agree_on_flags(comm_of(interpolation), [&] { return fits ? 0U : 1U; })) return false;
  for (Index j = 0; j < std::min(coarser.size(), capacity_); ++j) {
    coarser.basis_.get(j, from);
    check(MatMult(interpolation, from, to));
    check(VecNormalize(to, nullptr));
    images_.assign({to});
    append(images_, 0);
  }
  usage_ = resized(coarser.usage_, size(), size());
  prepared_ = false;
  return true;
}

// Scaling by the diagonal keeps the roughest vectors from outweighing the others.
double Space::skewness() const {
  double skew = 0;
  double symmetric = 0;
  for (std::size_t index = 0; index < matrices_.size(); ++index) {
    const Matrix& matrix = projected_[index];
    for (Index j = 0; j < size(); ++j) {
      for (Index i = 0; i < size(); ++i) {
        const double scale = std::abs(matrix(i, i) * matrix(j, j));
        skew += std::pow(matrix(i, j) - matrix(j, i), 2) / scale;
        symmetric += std::pow(matrix(i, j) + matrix(j, i), 2) / scale;
      }
    }
  }
  return skew == 0 ? 0 : std::sqrt(skew / symmetric);
}

void Space::prepare() {
  if (!std::exchange(prepared_, true)) {
    usage_ *= fading;
    projected_.assign(parts_ * matrices_.size(), {});
    project_from(0);
    factor();
  }
  if (heard_.count() > 0) take_in_heard();
}

void Space::apply(std::size_t matrix, bool transpose, Index first, Index last) {
  const Index held = images_.count();
  images_.resize(held + last - first);
  for (Index j = first; j < last; ++j) {
    basis_.get(j, in_);
    check((transpose ? MatMultTranspose : MatMult)(matrices_[matrix % matrices_.size()], in_, out_));
    if (matrix >= matrices_.size()) check(VecImaginaryPart(out_));
    images_.set(held + j - first, out_);
  }
}

/// Completes each W^T A W, of which the rows and columns before `first` are known.
void Space::project_from(Index first) {
  Event event("IvanovProject");
  const Event::Scope scope(event);
  const bool needs_rows = !symmetric_ && first > 0;
  for (std::size_t index = 0; index < projected_.size(); ++index) {
    Matrix fresh = Matrix::Zero(size(), size());
    for (Index start = first; start < size(); start += panel) {
      const Index end = std::min(size(), start + panel);
      images_.resize(0);
      apply(index, false, start, end);
      if (needs_rows) apply(index, true, start, end);
      const Matrix dots = basis_.local_dots(images_, symmetric_ ? end : size());
      for (Index j = start; j < end; ++j) {
        for (Index i = 0; i < (symmetric_ ? j + 1 : size()); ++i) fresh(i, j) = dots(i, j - start);
        for (Index i = 0; i < (symmetric_ ? j : first); ++i)
          fresh(j, i) = dots(i, j - start + (needs_rows ? end - start : 0));
      }
    }
    add_over_ranks(comm_of(in_.get()), fresh);
    fresh.topLeftCorner(first, first) = projected_[index].topLeftCorner(first, first);
    projected_[index] = std::move(fresh);
  }
}

void Space::factor() {
  factors_.clear();
  while (factors_.size() < solved_) {
    Matrix matrix = projected_[factors_.size()];
    if (const Matrix& other = projected_[(parts_ - 1) * matrices_.size() + factors_.size()];
        parts_ == 2 && !other.isZero(0))
      matrix = (Matrix(2 * size(), 2 * size()) << matrix, -other, other, matrix).finished();
    if (factors_.emplace_back(matrix).singular()) return clear();
  }
}

void Space::solve(Matrix& columns, const std::vector<int>& matrices, bool transpose) {
  add_over_ranks(comm_of(in_.get()), columns);
  solve_summed(columns, matrices, transpose);
  note_use(columns);
}

void Space::solve_summed(Matrix& columns, const std::vector<int>& matrices, bool transpose) const {
  for (Index j = 0; j < columns.cols(); ++j) {
    const Lu& factors = factors_[matrices[j / parts_]];
    if (factors.order() <= size()) {
      columns.col(j) = factors.solve(columns.col(j), transpose);
      continue;
    }
    // The real form's transpose is that of the conjugate transpose.
    auto pair = columns.middleCols(j++, 2);
    if (transpose) pair.col(1) *= -1;
    pair = factors.solve(pair.reshaped(), transpose).reshaped(size(), 2);
    if (transpose) pair.col(1) *= -1;
  }
}

void Space::note_use(const Matrix& coordinates) {
  for (Index j = 0; j < coordinates.cols(); ++j) {
    const Coordinates y = coordinates.col(j);
    if (std::isnormal(y.squaredNorm())) usage_.noalias() += y * (y.transpose() / y.squaredNorm());
  }
}

void Space::guess(const Block& sides, const std::vector<int>& matrices, bool transpose, Block& guesses) {
  Matrix coordinates = basis_.local_dots(sides);
  solve(coordinates, matrices, transpose);
  basis_.expand(coordinates.allFinite() ? coordinates : Matrix(0, sides.count()), guesses);
}

void Space::subtract_guesses(Block& sides, Block& solutions, int matrix, bool transpose) {
  guess(sides, std::vector<int>(sides.count(), matrix), transpose, sides);
  for (Index j = 0; j < sides.count(); ++j) {
    sides.get(j, in_);
    solutions.add(j, -1, in_);
  }
}

/// Keeps the directions that were used most. New ones count as used.
void Space::shrink_to(Index size) {
  const Spectrum uses = spectrum_of(comm_of(in_.get()), usage_);
  const Matrix directions = uses.vectors.rightCols(size).rowwise().reverse();
  basis_.transform(directions);
  for (auto& [matrix, sensed] : sensed_) sensed.columns.transform(directions);
  for (Matrix& matrix : projected_) matrix = cross(directions, product(matrix, directions));
  usage_ = uses.values.tail(size).reverse().asDiagonal();
}

void Space::hear(const Storage<double>& errors) {
  const Index first = heard_.count();
  heard_.resize(std::min(first + errors.count(), capacity_));
  std::copy(errors.column(0), errors.column(heard_.count() - first), heard_.column(first));
}

void Space::take_in_heard() {
  SplitBlock errors(in_, parts_);
  SplitBlock sides(in_, parts_);
  errors.resize(heard_.count());
  sides.resize(heard_.count());
  for (Index j = 0; j < heard_.count(); ++j) {
    heard_.get(j, in_);
    check(MatMult(matrices_[0], in_, out_));
    errors.set(j, in_);
    sides.set(j, out_);
  }
  heard_.release();
  subtract_guesses(sides.columns, errors.columns, 0, false);
  take_in(errors.columns, 0, false);
}

void Space::learn(Block& errors, double noise) { take_in(errors, noise, true); }

void Space::take_in(Block& errors, double noise, bool own) {
  const Matrix gram = errors.dots(errors);
  if (!gram.allFinite()) return;
  const Spectrum squares = spectrum_of(comm_of(in_.get()), gram);
  const double least = std::max({noise, rounding_noise, least_share * std::sqrt(squares.radius())});
  const Index added = std::min((squares.values.array() > least * least).count(), capacity_);
  if (added == 0) return;
  const Coordinates scales = squares.values.tail(added).cwiseSqrt().cwiseInverse();
  errors.transform((squares.vectors.rightCols(added) * scales.asDiagonal()).rowwise().reverse());
  if (size() + added > capacity_)
    shrink_to(std::min(capacity_ - added, static_cast<Index>(kept_share * static_cast<double>(capacity_))));

  const Index first = size();
  usage_ = resized(usage_, first + added, first + added);
  usage_.diagonal().tail(added).setOnes();
  for (Index j = 0; j < added; ++j) {
    append(errors, j);
    if (own && keeps_news_) news_.append(errors.vector(j), 1 / scales[added - 1 - j]);
  }
  project_from(first);
  factor();
}

}  // namespace ivanov
