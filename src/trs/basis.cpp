#include "trs/basis.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

#include "petsc/blas.hpp"
#include "petsc/errors.hpp"
#include "petsc/slepc.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

constexpr int panel_width = 16;
/// Rows that are gathered at a time.
constexpr std::size_t tile = 2048;

}  // namespace

Basis::Basis(Vec like, int capacity) : like_(like), capacity_(capacity) {
  ensure_slepc();
  if (!has_type(like, VECNEST)) return;
  like_ = make_local_vector(comm_of(like), local_size(like));
  spare_ = duplicate(like_);
}

Vec Basis::plain(Vec vector, Vec spare) const {
  if (!spare_) return vector;
  copy_entries(vector, spare);
  return spare;
}

Ref<BV> Basis::make_panel(int first_column) const {
  Ref<BV> panel;
  check(BVCreate(comm_of(like_.get()), panel.out()));
  check(BVSetSizesFromVec(panel, like_, std::min(panel_width, capacity_ - first_column)));
  check(BVSetType(panel, BVMAT));
  return panel;
}

void Basis::for_each_panel(int first, int last, const std::function<void(BV, int)>& visit) const {
  while (first < last) {
    const int start = first - first % panel_width;
    const int end = std::min(last, start + panel_width);
    BV panel = panels_[first / panel_width];
    check(BVSetActiveColumns(panel, first - start, end - start));
    visit(panel, first);
    first = end;
  }
}

void Basis::append(Vec vector, double factor) {
  if (size_ / panel_width == static_cast<int>(panels_.size())) panels_.push_back(make_panel(size_));
  BV panel = panels_[size_ / panel_width];
  Vec column = nullptr;
  check(BVGetColumn(panel, size_ % panel_width, &column));
  check(VecAXPBY(column, factor, 0, plain(vector, spare_)));
  check(BVRestoreColumn(panel, size_ % panel_width, &column));
  ++size_;
}

// Classical Gram-Schmidt. A pass is repeated only if it cancelled most of the vector.
Coordinates Basis::absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible) {
  return absorb(vector, image, negligible, nullptr);
}

Coordinates Basis::absorb(Vec vector, InnerProduct& metric, double negligible) {
  return absorb(
      vector, [&](Vec v) { return metric.image(v); }, negligible, &metric);
}

Coordinates Basis::absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible,
                          InnerProduct* metric) {
  Coordinates coordinates(size());
  for (int pass = 0; pass < 3; ++pass) {
    double before = 0;
    const Coordinates inside = dots(image(vector), 0, vector, before);
    if (!std::isfinite(before)) throw NotFinite("a product holds NaN or Inf");
    if (before < 0 && metric) metric->refuse();
    add_scaled(coordinates, 1, inside);
    if (size() == capacity_ || !(std::sqrt(before) > negligible)) break;
    accumulate(-1, inside, vector);
    const double after = before - dot(inside, inside);
    if (after < 0.5 * before) continue;
    if (std::sqrt(after) > std::max(negligible, epsilon * norm(coordinates))) {
      coordinates.push_back(std::sqrt(after));
      append(vector, 1 / coordinates.back());
    }
    break;
  }
  return coordinates;
}

void Basis::copy_column(int column, Vec out) const {
  check(BVCopyVec(panels_[column / panel_width], column % panel_width, spare_ ? spare_.get() : out));
  if (spare_) copy_entries(spare_, out);
}

void Basis::add_to_column(int column, double factor, Vec vector) {
  ++version_;
  BV panel = panels_[column / panel_width];
  Vec target = nullptr;
  check(BVGetColumn(panel, column % panel_width, &target));
  check(VecAXPY(target, factor, plain(vector, spare_)));
  check(BVRestoreColumn(panel, column % panel_width, &target));
}

Coordinates Basis::dots(Vec dual, int first, Vec extra, double& extra_dot) const {
  Coordinates result(size_);
  dual = plain(dual, spare_);
  extra = plain(extra, like_);
  // BVDotVecBegin leaves its terms of the sum unset on a rank without rows, so that rank adds its own zeros.
  const bool empty = local_size(dual) == 0;
  const auto queue = [&](auto with_panel, auto with_vector) {
    if (empty) {
      for (int at = first; at < size_; ++at) check(with_vector(dual, dual, &result[at]));
    } else {
      for_each_panel(first, size_, [&](BV panel, int at) { check(with_panel(panel, dual, &result[at])); });
    }
    check(with_vector(dual, extra, &extra_dot));
  };
  queue(BVDotVecBegin, VecDotBegin);
  queue(BVDotVecEnd, VecDotEnd);
  return result;
}

Coordinates Basis::dots(Vec dual) const {
  double unused = 0;
  return dots(dual, 0, dual, unused);
}

std::vector<Coordinates> Basis::gram(Vec weights) const {
  const ReadView weight(weights);
  std::vector<PetscInt> rows;
  for (PetscInt i = 0; i < weight.size(); ++i) {
    if (weight[i] != 0) rows.push_back(i);
  }
  const auto order = static_cast<std::size_t>(size_);
  std::vector<double> sums(order * order);
  std::vector<double> block(std::min(tile, rows.size()) * order);
  std::vector<double> weighted(block.size());
  // Fetching a column is collective, so every rank takes as many turns.
  long most_rows = static_cast<long>(rows.size());
  MPI_Allreduce(MPI_IN_PLACE, &most_rows, 1, MPI_LONG, MPI_MAX, comm_of(weights));
  for (std::size_t start = 0; start < static_cast<std::size_t>(most_rows); start += tile) {
    const std::size_t height = std::min(tile, rows.size() - std::min(start, rows.size()));
    for (int j = 0; j < size_; ++j) {
      Vec column = nullptr;
      check(BVGetColumn(panels_[j / panel_width], j % panel_width, &column));
      {
        const ReadView entries(column);
        for (std::size_t i = 0, at = j * height; i < height; ++i, ++at) {
          block[at] = entries[rows[start + i]];
          weighted[at] = block[at] * weight[rows[start + i]];
        }
      }
      check(BVRestoreColumn(panels_[j / panel_width], j % panel_width, &column));
    }
    const auto stride = static_cast<PetscInt>(height);
    multiply(true, size_, size_, stride, {block.data(), stride}, {weighted.data(), stride}, 1, sums.data(),
             size_);
  }
  MPI_Allreduce(MPI_IN_PLACE, sums.data(), static_cast<int>(sums.size()), MPI_DOUBLE, MPI_SUM,
                comm_of(weights));
  std::vector<Coordinates> columns;
  for (const double* start = sums.data(); columns.size() < order; start += order)
    columns.emplace_back(start, start + order);
  return columns;
}

Ref<Vec> Basis::expanded(const Coordinates& weights, Vec like) const {
  Ref<Vec> out = duplicate(like);
  accumulate(1, weights, out);
  return out;
}

void Basis::accumulate(double factor, const Coordinates& weights, Vec out) const {
  const auto first = std::find_if(weights.begin(), weights.end(), [](double weight) { return weight != 0; });
  Vec sum = plain(out, spare_);
  for_each_panel(
      static_cast<int>(first - weights.begin()), std::min(size_, static_cast<int>(weights.size())),
      [&](BV panel, int at) { check(BVMultVec(panel, factor, 1, sum, const_cast<double*>(&weights[at]))); });
  if (sum != out) copy_entries(sum, out);
}

void Basis::transform(const std::vector<Coordinates>& combinations) {
  const int count = static_cast<int>(combinations.size());
  std::vector<Ref<BV>> fresh;
  for (int start = 0; start < count; start += panel_width) {
    const int width = std::min(panel_width, count - start);
    fresh.push_back(make_panel(start));
    check(BVSetActiveColumns(fresh.back(), 0, width));
    for_each_panel(0, size_, [&](BV panel, int at) {
      const int height = std::min(panel_width, size_ - at);
      std::vector<double> block(static_cast<std::size_t>(height) * width);
      for (int j = 0; j < width; ++j) {
        const Coordinates& weights = combinations[start + j];
        const int known = std::min(height, static_cast<int>(weights.size()) - at);
        for (int i = 0; i < known; ++i) block[i + j * height] = weights[at + i];
      }
      Ref<Mat> factor;
      check(MatCreateSeqDense(PETSC_COMM_SELF, height, width, block.data(), factor.out()));
      check(BVMult(fresh.back(), 1, 1, panel, factor));
    });
  }
  panels_ = std::move(fresh);
  size_ = count;
  ++version_;
}

}  // namespace ivanov
