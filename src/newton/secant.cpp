#include "newton/secant.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "trs/projected.hpp"

namespace ivanov {
namespace {

/// A step that has less than this share outside the earlier ones tells more of nonlinearity than of that
/// part.
constexpr double novel_share = 0.1;
/// Powell's damping: a pair leaves at least this share of the curvature that the matrix had along it.
constexpr double least_share = 0.2;

}  // namespace

SecantModel::SecantModel(const Ball& ball, int capacity)
    : ball_(ball), capacity_(std::min(capacity, most_columns)), basis_(ball.metric.like()) {}

// What is below the drift of the basis would only add columns of rounding error.
Coordinates SecantModel::absorb(Vec vector) {
  InnerProduct& metric = ball_.metric;
  Coordinates coordinates = basis_.absorb(
      copy_of(vector), [&](Vec v) { return metric.image(v); }, 1e-13 * std::sqrt(metric.squared_norm(vector)),
      std::min<Index>(capacity_, size(vector)));
  for (Pair& pair : pairs_) pair = {resized(pair.step, basis_.count()), resized(pair.change, basis_.count())};
  return coordinates;
}

void SecantModel::forget_oldest() {
  while (static_cast<Index>(pairs_.size()) > capacity_ / 3) pairs_.pop_front();
  Matrix columns(basis_.count(), 0);
  for (const Pair& pair : pairs_) {
    for (const Coordinates& vector : {pair.step, pair.change})
      extend_orthonormal(columns, vector, 8 * epsilon * vector.norm());
  }
  basis_.transform(columns);
  for (Pair& pair : pairs_) pair = {columns.transpose() * pair.step, columns.transpose() * pair.change};
}

void SecantModel::learn(Vec change) {
  const Coordinates step = absorb(step_);
  const Coordinates image = absorb(change);
  pairs_.push_back({resized(step, image.size()), image});
}

// The steps are orthogonalised in turn, as Lanczos does. The next new direction gets half the curvature of
// the last, as curvatures are met roughly from the largest down, and BFGS mends one that is too small the
// faster.
double SecantModel::unexplored_curvature() const {
  double curvature = first_curvature_;
  std::vector<Pair> directions;
  for (const Pair& pair : pairs_) {
    Pair rest = pair;
    for (const Pair& direction : directions) {
      const double along = direction.step.dot(rest.step);
      rest = {rest.step - along * direction.step, rest.change - along * direction.change};
    }
    const double length = rest.step.norm();
    if (!(length > novel_share * pair.step.norm())) continue;
    directions.push_back({rest.step / length, rest.change / length});
    if (const double found = directions.back().step.dot(directions.back().change); found > 0)
      curvature = found / 2;
  }
  return curvature;
}

Matrix SecantModel::matrix() const {
  Matrix matrix = (unexplored_curvature() + multiplier_) * Matrix::Identity(basis_.count(), basis_.count());
  for (const Pair& pair : pairs_) {
    const Coordinates image = matrix * pair.step;
    Coordinates change = pair.change + multiplier_ * pair.step;
    const double before = pair.step.dot(image);
    if (!(before > 0)) continue;
    if (const double along = pair.step.dot(change);
        along <= least_share * multiplier_ * pair.step.squaredNorm()) {
      const double kept = (1 - least_share) * before / (before - std::min(along, least_share * before));
      change = kept * change + (1 - kept) * image;
    }
    matrix.noalias() += change * (change.transpose() / pair.step.dot(change));
    matrix.noalias() -= image * (image.transpose() / before);
  }
  matrix.diagonal().array() -= multiplier_;
  return matrix;
}

ModelStep SecantModel::solve_in_box(const Anchor& anchor, const Request& request, const Spectrum& spectrum) {
  const double floor = unexplored_curvature();
  LowRank rest(anchor.gradient);
  for (Index j = 0; j < spectrum.values.size(); ++j) {
    const double excess = std::max(spectrum.values[j], spectrum.resolution * spectrum.radius()) - floor;
    if (std::abs(excess) <= 1e-6 * floor) continue;
    rest.append(ball_.normal(basis_.expanded(spectrum.vectors.col(j))), std::sqrt(std::abs(excess)),
                std::copysign(1.0, excess));
  }
  BoxModel model(ball_);
  model.set_matrix(rest, floor, spectrum.radius());
  BoxPoint point = model.pose(anchor.point, anchor.gradient);
  point.choice.multiplier = multiplier_;
  BoxSearch search(model);
  search.suggest(step_);
  point = search.solve(point, request);
  if (point.squared_norm > request.squared_radius) {
    const Ref<Vec> from = anchor.point ? anchor.point : duplicate(step_);
    point = model.moved(point, scaled(ball_.reach(from, point.step, request.squared_radius), point.step));
  }
  step_ = point.step;
  return model.describe(point);
}

ModelStep SecantModel::solve(const Anchor& anchor, const Request& request) {
  // An anchor and a pair add at most three columns, and one more in a box.
  if (basis_.count() + (ball_.box ? 4 : 3) > capacity_ || static_cast<Index>(pairs_.size()) > capacity_)
    forget_oldest();
  const Ref<Vec> point = anchor.point ? anchor.point : duplicate(anchor.gradient);
  Coordinates along = absorb(point);
  Coordinates gradient = absorb(anchor.residual);
  along = resized(along, gradient.size());
  gradient -= anchor.multiplier * along;
  if (pairs_.empty()) {
    // A parabola with this slope that falls by half of the misfit.
    const double misfit = anchor.misfit_norm * anchor.misfit_norm / 2;
    first_curvature_ = misfit > 0 ? gradient.squaredNorm() / misfit : gradient.norm();
    multiplier_ = anchor.expected_multiplier;
  }
  const Spectrum spectrum = spectrum_of(comm_of(point.get()), matrix());
  const ProjectedStep projected =
      solve_projected(diagonalise(spectrum, along, gradient, true, 0, 0), request);
  step_ = basis_.expanded(spectrum.vectors * projected.step);
  ModelStep step = projected.summary;
  if (ball_.box && (ball_.inside(point) || ball_.inside(displaced(point, 1, step_))))
    step = solve_in_box(anchor, request, spectrum);
  multiplier_ = step.multiplier;
  return step;
}

}  // namespace ivanov
