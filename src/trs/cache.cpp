#include "trs/cache.hpp"

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

void Reflection::apply(Coordinates& vector) const {
  if (const double along = dot(normal, vector); along != 0) add_scaled(vector, -2 * along, normal);
}

Cache::Cache(Vec like, InnerProduct& metric, int capacity)
    : metric_(metric),
      dimension_(ivanov::size(like)),
      capacity_(static_cast<int>(std::min<PetscInt>(capacity, dimension_))),
      primal_(duplicate(like)),
      dual_(duplicate(like)),
      basis_(primal_, capacity_) {}

void Cache::reset(Product product, bool solved) {
  solved_ = solved;
  product_ = std::move(product);
  basis_.clear();
  images_.clear();
  for (Coordinates* vector : tracked_) vector->clear();
}

// Classical Gram-Schmidt. A pass is repeated only if it cancelled most of the vector.
Coordinates Cache::absorb(Vec vector, double negligible) {
  Coordinates coordinates(size());
  for (int pass = 0; pass < 3; ++pass) {
    double before = 0;
    const Coordinates inside = basis_.dots(metric_.image(vector), 0, vector, before);
    if (!std::isfinite(before)) throw NotFinite("a product holds NaN or Inf");
    require(before >= 0, "the metric is not positive definite");
    add_scaled(coordinates, 1, inside);
    if (size() == capacity_ || std::sqrt(before) <= negligible) break;
    basis_.accumulate(-1, inside, vector);
    const double after = before - dot(inside, inside);
    if (after < 0.5 * before) continue;
    if (std::sqrt(after) > std::max(negligible, epsilon * norm(coordinates))) {
      coordinates.push_back(std::sqrt(after));
      basis_.append(vector, 1 / coordinates.back());
    }
    break;
  }
  return coordinates;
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

// By symmetry the product lies mostly along columns whose own images reach the new one. Taking those out
// first is Lanczos's recurrence, and makes the error of the metric solve relative to what is new.
Coordinates Cache::absorb_product() {
  int first = 0;
  while (first < applied() && images_[first][applied()] == 0) ++first;
  double squared_length = 0;
  Coordinates image = basis_.dots(solved_ ? metric_.image(dual_) : dual_.get(), first, dual_, squared_length);
  if (!std::isfinite(squared_length)) throw NotFinite("a product holds NaN or Inf");
  Vec rest = dual_;
  if (solved_ || metric_.identity()) {
    basis_.accumulate(-1, image, dual_);
  } else {
    expand(image, primal_);
    check(VecAXPY(dual_, -1, metric_.image(primal_)));
    metric_.solve(dual_, primal_);
    rest = primal_;
  }
  add_scaled(image, 1, absorb(rest, epsilon * norm(image)));
  return image;
}

Reflection Cache::grow(const Coordinates& direction) {
  Reflection reflection = turn_frontier(direction);
  const int next = applied();
  basis_.copy_column(next, primal_);
  product_(primal_, dual_);
  ++products_;
  for (Coordinates& image : images_) image.resize(size());
  Coordinates image = absorb_product();
  // Inexact products make V^T A V slightly unsymmetric.
  for (int j = 0; j < next; ++j) images_[j][next] = image[j] = (images_[j][next] + image[j]) / 2;
  images_.push_back(std::move(image));
  return reflection;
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

  std::vector<Coordinates> images;
  images.reserve(columns.size());
  for (const Coordinates& column : columns) images.push_back(image_of(column));
  if (ritz_count > 1) {
    for (int j = applied(); j < size(); ++j) {
      columns.emplace_back(j + 1).back() = 1;
    }
  }
  for (std::size_t j = ritz_count > 1 ? ritz_count : 0; j < images.size(); ++j) {
    extend_orthonormal(columns, images[j], 8 * epsilon * norm(images[j]));
  }
  for (const Coordinates* vector : tracked_)
    extend_orthonormal(columns, *vector, 8 * epsilon * norm(*vector));

  basis_.transform(columns);
  images_.clear();
  for (const Coordinates& image : images) images_.push_back(project(columns, image));
  for (Coordinates* vector : tracked_) {
    if (!vector->empty()) *vector = project(columns, *vector);
  }
  ++restarts_;
}

}  // namespace ivanov
