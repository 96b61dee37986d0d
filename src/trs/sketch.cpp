#include "trs/sketch.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A direction with less than this share outside the learned ones is one of them, but for drift.
constexpr double drift = 1e-12;
/// Curvature below this share of the largest is lost in the rounding of a Gram matrix.
constexpr double resolution = 64 * epsilon;
/// The shift exceeds the lowest Ritz value by this factor, which bounds Nystrom's divisors from below.
constexpr double shift_margin = 1.5;

int limited(int capacity, Vec like) { return static_cast<int>(std::min<PetscInt>(capacity, size(like))); }

/// The sum of the columns' outer products.
std::vector<Coordinates> outer_sum(const std::vector<Coordinates>& columns, int order) {
  const std::vector<Coordinates> rows = transposed(columns, order);
  return cross(rows, rows);
}

}  // namespace

Sketch::Sketch(Basis basis, InnerProduct& metric, Vec like)
    : basis_(std::move(basis)), metric_(&metric), work_(duplicate(like)) {}

bool Sketch::has_columns(int count) const {
  return basis_.size() + count <= basis_.capacity() || basis_.capacity() == size(work_);
}

Coordinates Sketch::absorb(Vec vector) { return basis_.absorb(vector, *metric_, 0); }

// Taking out what V holds makes the metric solve's error relative to what is new.
Coordinates Sketch::absorb_dual(Vec dual) {
  if (metric_->identity()) return absorb(dual);
  Coordinates known = basis_.dots(dual);
  check(VecAXPY(dual, -1, metric_->image(basis_.expanded(known, dual))));
  const Ref<Vec> rest = duplicate(dual);
  metric_->solve_roughly(dual, rest, metric_tolerance);
  add_scaled(known, 1, absorb(rest));
  return known;
}

FactoredSketch::FactoredSketch(const Factors& factors, InnerProduct& metric, Vec like, int capacity)
    : FactoredSketch({duplicate(like), limited(capacity, like)}, {factors.range, capacity}, {}, metric,
                     like) {
  images_.reset(factors);
}

FactoredSketch::FactoredSketch(Basis basis, Images images, std::vector<Coordinates> pulled,
                               InnerProduct& metric, Vec like)
    : Sketch(std::move(basis), metric, like), images_(std::move(images)), pulled_(std::move(pulled)) {}

void FactoredSketch::rebind(const Factors& factors, InnerProduct& metric) {
  images_.rebind(factors);
  metric_ = &metric;
}

Coordinates FactoredSketch::learn(Vec direction) {
  ++products_;
  if (images_.extend(direction, work_)) pulled_.push_back(absorb_dual(work_));
  return combine(pulled_, images_.columns().back());
}

std::vector<Coordinates> FactoredSketch::matrix() { return outer_sum(pulled_, basis_.size()); }

Spectrum FactoredSketch::spectrum() {
  std::vector<Coordinates> rows = transposed(pulled_, basis_.size());
  if (pulled_.size() <= rows.size()) return decompose_square(rows);
  std::vector<Coordinates> range;
  for (const Coordinates& row : rows) extend_orthonormal(range, row, 0);
  return decompose_square(cross(range, rows));
}

double FactoredSketch::lowest(const Spectrum& of_matrix) const {
  const std::size_t rank = std::min(pulled_.size(), of_matrix.values.size());
  return rank == 0 ? 0 : std::max(0.0, of_matrix.values[of_matrix.values.size() - rank]);
}

bool FactoredSketch::has_room() const { return has_columns(1) && images_.has_room(); }

void FactoredSketch::shrink() {
  const Spectrum spectrum = eigendecompose(matrix());
  const std::size_t most = std::min(basis_.capacity(), images_.basis().capacity()) / 2;
  std::vector<Coordinates> left;
  std::vector<Coordinates> right;
  for (std::size_t i = spectrum.values.size(); i-- > 0 && left.size() < most;) {
    const Coordinates image = project(pulled_, spectrum.vectors[i]);
    extend_orthonormal(left, image, std::sqrt(resolution * spectrum.radius()));
  }
  std::vector<Coordinates> kept;
  for (const Coordinates& combination : left) {
    kept.push_back(combine(pulled_, combination));
    extend_orthonormal(right, kept.back(), 0);
  }
  basis_.transform(right);
  images_.transform(left, {});
  pulled_ = cross(right, kept);
}

Ref<Vec> FactoredSketch::explained(Vec z) {
  return copy_of(metric_->image(basis_.expanded(combine(pulled_, images_.basis().dots(z)), work_)));
}

WholeSketch::WholeSketch(Product product, bool semidefinite, double error, InnerProduct& metric, Vec like,
                         int capacity)
    : Sketch({duplicate(like), limited(capacity, like)}, metric, like),
      product_(std::move(product)),
      semidefinite_(semidefinite),
      error_(std::max(error, resolution)) {}

Coordinates WholeSketch::learn(Vec direction) {
  const Coordinates whole = absorb(copy_of(direction));
  extend_orthonormal(directions_, whole, drift * norm(whole));
  if (directions_.size() > images_.size()) {
    ++products_;
    product_(basis_.expanded(directions_.back(), direction), work_);
    images_.push_back(absorb_dual(work_));
  }
  return combine(images_, project(directions_, whole));
}

Spectrum WholeSketch::ritz_pairs() const {
  std::vector<Coordinates> block = cross(directions_, images_);
  for (std::size_t j = 0; j < block.size(); ++j) {
    for (std::size_t i = 0; i < j; ++i) block[i][j] = block[j][i] = (block[i][j] + block[j][i]) / 2;
  }
  return eigendecompose(block);
}

std::vector<Coordinates> WholeSketch::matrix() {
  const int order = basis_.size();
  const Spectrum ritz = ritz_pairs();
  const std::vector<Coordinates> vectors = cross(transposed(directions_, order), ritz.vectors);
  std::vector<Coordinates> images = cross(transposed(images_, order), ritz.vectors);
  double largest = 0;
  for (const Coordinates& image : images) largest = std::max(largest, norm(image));
  const double flat = error_ * largest;
  lowest_ = ritz.values.empty() ? 0 : ritz.values.front();
  if (semidefinite_ || lowest_ > -flat) lowest_ = std::max(lowest_, 0.0);

  // Unless A is semidefinite, a Ritz value near zero with a large residual would give a huge curvature.
  double shift = std::min(0.0, shift_margin * lowest_);
  for (std::size_t i = 0; !semidefinite_ && largest > 0 && i < images.size(); ++i)
    shift = std::min(shift, ritz.values[i] - dot(images[i], images[i]) / (4 * largest));
  for (std::size_t i = 0; i < images.size(); ++i) {
    const double divisor = ritz.values[i] - shift;
    add_scaled(images[i], -shift, vectors[i]);
    images[i] = scaled(divisor > flat ? 1 / std::sqrt(divisor) : 0, images[i]);
  }
  std::vector<Coordinates> columns = outer_sum(images, order);
  for (int j = 0; j < order; ++j) columns[j][j] += shift;
  return columns;
}

void WholeSketch::shrink() {
  const Spectrum ritz = ritz_pairs();
  const std::size_t count = std::min<std::size_t>(ritz.vectors.size(), basis_.capacity() / 4);
  std::vector<Coordinates> directions;
  std::vector<Coordinates> images;
  for (auto weights = ritz.vectors.rbegin(); directions.size() < count; ++weights) {
    directions.push_back(combine(directions_, *weights));
    images.push_back(combine(images_, *weights));
  }
  std::vector<Coordinates> columns = directions;
  for (const Coordinates& image : images) extend_orthonormal(columns, image, 8 * epsilon * norm(image));
  basis_.transform(columns);
  directions_ = cross(columns, directions);
  images_ = cross(columns, images);
}

}  // namespace ivanov
