#include "trs/images.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {

Images::Images(Vec range, int capacity)
    : image_(duplicate(range)),
      weighted_(duplicate(range)),
      basis_(image_, static_cast<int>(std::min<PetscInt>(capacity, size(range)))) {}

void Images::reset(Factors factors) {
  factors_ = std::move(factors);
  basis_.clear();
  columns_.clear();
}

Vec Images::weighted(Vec z) {
  factors_.weight(z, weighted_);
  return weighted_;
}

bool Images::extend(Vec v, Vec dual) {
  const int before = basis_.size();
  factors_.forward(v, image_);
  columns_.push_back(basis_.absorb(
      image_, [this](Vec z) { return weighted(z); }, 0));
  if (basis_.size() == before) return false;
  basis_.copy_column(before, image_);
  factors_.backward(weighted(image_), dual);
  return true;
}

Coordinates Images::pull_back(Vec z) { return project(columns_, basis_.dots(weighted(z))); }

void Images::transform(const std::vector<Coordinates>& combinations, const std::vector<Coordinates>& kept) {
  std::vector<Coordinates> columns;
  columns.reserve(kept.size());
  for (const Coordinates& vector : kept) columns.push_back(project(combinations, combine(columns_, vector)));
  columns_ = std::move(columns);
  basis_.transform(combinations);
}

double Images::rounding(const std::vector<Coordinates>& columns) const {
  // A few units for the model's own arithmetic, and the random walk of a sum over the data.
  const double units = 4 + std::sqrt(static_cast<double>(size(image_))) / 8;
  double squared_norm = 0;
  for (const Coordinates& column : columns) squared_norm += dot(column, column);
  return units * epsilon * std::sqrt(squared_norm);
}

}  // namespace ivanov
