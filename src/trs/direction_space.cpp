#include "trs/direction_space.hpp"

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A direction's product still serves if a mask takes no more than this share of its length.
constexpr double most_lost = 0.02;

void border(Matrix& matrix, const Coordinates& column) {
  append(matrix, column);
  matrix.row(column.size() - 1) = column;
}

}  // namespace

void DirectionSpace::keep(const Matrix& weights) {
  directions_.transform(weights);
  images_.transform(weights);
  curvature_ = cross(weights, product(curvature_, weights));
  penalty_ = cross(weights, product(penalty_, weights));
  exact_ = exact_ || size() == 0;
}

void DirectionSpace::shrink(const Coordinates& kept) {
  Matrix weights = Matrix::Identity(size(), size()).rightCols(size() / 2 + 1);
  weights.col(0) = kept;
  weights.col(0).tail(size() / 2).setZero();
  keep(weights);
}

void DirectionSpace::follow(const TermMatrix& matrix, Vec mask) {
  Matrix weights(size(), 0);
  bool changed = false;
  for (Index j = 0; mask && j < size(); ++j) {
    const Ref<Vec> whole = directions_.vector(j);
    const Ref<Vec> part = masked(whole, mask);
    const double lost = matrix.unitless_norm(displaced(whole, -1, part));
    if (lost > most_lost * matrix.unitless_norm(whole)) continue;
    append(weights, Coordinates::Unit(size(), j));
    if (lost == 0) continue;
    directions_.set(j, part);
    changed = true;
  }
  if (mask && weights.cols() < size()) keep(weights);
  if (size() == 0) return;
  if (changed) {
    const Matrix dots = directions_.dots(images_);
    curvature_ = (dots + dots.transpose()) / 2;
    exact_ = false;
  }
  Block normals(directions_.vector(0));
  for (Index j = 0; j < size(); ++j) normals.append(matrix.times(directions_.vector(j)));
  const Matrix dots = directions_.dots(normals);
  penalty_ = (dots + dots.transpose()) / 2;
}

void DirectionSpace::add(Vec direction, Vec image, const TermMatrix& matrix) {
  directions_.append(direction);
  images_.append(image);
  border(curvature_, directions_.dots(image));
  border(penalty_, directions_.dots(matrix.times(direction)));
}

}  // namespace ivanov
