#include "trs/cache.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

void Reflection::apply(Coordinates& vector) const {
  if (const double along = dot(normal, vector); along != 0) add_scaled(vector, -2 * along, normal);
}

Cache::Cache(Vec like, InnerProduct& metric, int capacity)
    : metric_(metric),
      dimension_(ivanov::size(like)),
      asked_capacity_(capacity),
      capacity_(static_cast<int>(std::min<PetscInt>(capacity, dimension_))),
      primal_(duplicate(like)),
      dual_(duplicate(like)),
      basis_(primal_, capacity_) {}

void Cache::clear() {
  basis_.clear();
  images_.clear();
  for (Coordinates* vector : tracked_) vector->clear();
}

void Cache::reset(Product product, bool solved) {
  clear();
  solved_ = solved;
  product_ = std::move(product);
  factor_.reset();
}

void Cache::reset(const Factors& factors) {
  clear();
  solved_ = false;
  if (!factor_) factor_.emplace(factors.range, asked_capacity_);
  factor_->reset(factors);
}

Spectrum Cache::spectrum() const {
  return factored() ? decompose_square(factor_->columns()) : eigendecompose(images_);
}

Coordinates Cache::image_of(const Coordinates& vector) const {
  return combine(images_, factored() ? combine(factor_->columns(), vector) : vector);
}

Coordinates Cache::absorb(Vec vector, double negligible) {
  return basis_.absorb(vector, metric_, negligible);
}

Coordinates Cache::add(Vec vector, double negligible) {
  check(VecCopy(vector, primal_));
  return absorb(primal_, negligible);
}

Reflection Cache::turn_frontier(const Coordinates& direction) {
  const int next = applied();
  if (norm(direction, next + 1) == 0) return {};
  Coordinates normal = direction;
  std::fill_n(normal.begin(), next, 0.0);
  normal = scaled(1 / norm(normal), normal);
  normal[next] += std::copysign(1.0, normal[next]);
  Reflection reflection{scaled(1 / norm(normal), normal)};

  expand(reflection.normal, primal_);
  for (int j = next; j < static_cast<int>(normal.size()); ++j) {
    basis_.add_to_column(j, -2 * reflection.normal[j], primal_);
  }
  for (Coordinates& image : images_) reflection.apply(image);
  for (Coordinates* vector : tracked_) reflection.apply(*vector);
  return reflection;
}

// The product in `dual_` lies mostly along the columns from `first` on. Taking those out before the metric
// solve is Lanczos's recurrence, and makes the solve's error relative to what is new.
Coordinates Cache::absorb_product(int first) {
  double squared_length = 0;
  Coordinates image = basis_.dots(solved_ ? metric_.image(dual_) : dual_.get(), first, dual_, squared_length);
  if (!std::isfinite(squared_length)) throw NotFinite("a product holds NaN or Inf");
  Vec rest = dual_;
  if (solved_ || metric_.identity()) {
    basis_.accumulate(-1, image, dual_);
  } else {
    expand(image, primal_);
    check(VecAXPY(dual_, -1, metric_.image(primal_)));
    metric_.solve_roughly(dual_, primal_, metric_tolerance_);
    rest = primal_;
  }
  add_scaled(image, 1, absorb(rest, epsilon * norm(image)));
  return image;
}

void Cache::apply_whole() {
  const int next = applied();
  product_(primal_, dual_);
  // By symmetry, only columns whose own images reach the new one take part.
  int first = 0;
  while (first < next && images_[first][next] == 0) ++first;
  Coordinates image = absorb_product(first);
  // Inexact products make V^T A V slightly unsymmetric.
  for (int j = 0; j < next; ++j) images_[j][next] = image[j] = (images_[j][next] + image[j]) / 2;
  images_.push_back(std::move(image));
}

void Cache::apply_factors() {
  const int next = applied();
  if (factor_->extend(primal_, dual_)) {
    images_.push_back(absorb_product(next));
    std::fill_n(images_.back().begin(), next, 0.0);
  }
  // On the applied columns J^T is R^T, however inexact the products.
  const Coordinates& column = factor_->columns().back();
  for (std::size_t i = 0; i < images_.size(); ++i) images_[i][next] = column[i];
}

Reflection Cache::grow(const Coordinates& direction) {
  Reflection reflection = turn_frontier(direction);
  basis_.copy_column(applied(), primal_);
  for (Coordinates& image : images_) image.resize(size());
  factored() ? apply_factors() : apply_whole();
  ++products_;
  return reflection;
}

std::unique_ptr<FactoredSketch> Cache::surrender() {
  if (!factored()) return nullptr;
  return std::make_unique<FactoredSketch>(std::move(basis_), std::move(*factor_), std::move(images_), metric_,
                                          primal_);
}

void Cache::expand(const Coordinates& vector, Vec out) const {
  check(VecZeroEntries(out));
  basis_.accumulate(1, vector, out);
}

void Cache::restart(const std::vector<Coordinates>& kept, const Spectrum& spectrum) {
  // Ritz vectors need the whole old frontier, and each kept vector widens it. Once it has grown wide, a
  // restart keeps the lowest Ritz vector alone, which narrows it again.
  const int frontier = size() - applied();
  const int spare = capacity_ * 5 / 8 - frontier - 2 * static_cast<int>(kept.size()) - 2;
  const int ritz_count = frontier > std::max(4, capacity_ / 8) ? 1 : std::clamp(spare, 1, applied());
  const int lowest_count = std::max(1, ritz_count / 3);
  std::vector<Coordinates> columns(spectrum.vectors.begin(), spectrum.vectors.begin() + lowest_count);
  columns.insert(columns.end(), spectrum.vectors.end() - (ritz_count - lowest_count), spectrum.vectors.end());
  for (Coordinates vector : kept) {
    vector.resize(applied());
    extend_orthonormal(columns, vector, 8 * epsilon * norm(vector));
  }

  // Each kept product is a combination of the present ones. With factors, those must be orthonormal.
  const std::vector<Coordinates> applied_columns = columns;
  std::vector<Coordinates> combinations;
  std::size_t of_ritz_vectors = 0;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (factored()) {
      const Coordinates image = combine(factor_->columns(), columns[j]);
      extend_orthonormal(combinations, image, 8 * epsilon * std::sqrt(spectrum.radius()));
    } else {
      combinations.push_back(columns[j]);
    }
    if (ritz_count > 1 && static_cast<int>(j) < ritz_count) of_ritz_vectors = combinations.size();
  }
  std::vector<Coordinates> images;
  images.reserve(combinations.size());
  for (const Coordinates& combination : combinations) images.push_back(combine(images_, combination));
  if (ritz_count > 1) {
    for (int j = applied(); j < size(); ++j) {
      columns.emplace_back(j + 1).back() = 1;
    }
  }
  for (std::size_t j = of_ritz_vectors; j < images.size(); ++j) {
    extend_orthonormal(columns, images[j], 8 * epsilon * norm(images[j]));
  }
  for (const Coordinates* vector : tracked_)
    extend_orthonormal(columns, *vector, 8 * epsilon * norm(*vector));

  basis_.transform(columns);
  if (factored()) factor_->transform(combinations, applied_columns);
  images_.clear();
  for (const Coordinates& image : images) images_.push_back(project(columns, image));
  for (Coordinates* vector : tracked_) {
    if (!vector->empty()) *vector = project(columns, *vector);
  }
  ++restarts_;
}

}  // namespace ivanov
