#include "trs/secant.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

namespace ivanov {
namespace {

/// Each step decomposes the whole matrix, which beyond this order takes as long as a small model's gradient.
constexpr int most_columns = 120;
/// An anchor and a pair add at most this many, and one more in a box.
constexpr int columns_of_a_step = 3;
/// In a box, the subproblem is solved to this share of its first residual.
constexpr double box_share = 1e-3;
/// Curvatures are met roughly from the largest down, and BFGS mends one that is too small the faster.
constexpr double flatter = 0.5;
/// A step that has less than this share outside the earlier ones tells more of nonlinearity than of that
/// part.
constexpr double novel_share = 0.1;
/// Powell's damping: a pair leaves at least this share of the curvature that the matrix had along it.
constexpr double least_share = 0.2;

}  // namespace

SecantEngine::SecantEngine(Vec like, InnerProduct& metric, const std::optional<Box>& box, int capacity)
    : metric_(metric),
      capacity_(std::min(capacity, most_columns)),
      work_(duplicate(like)),
      basis_(work_, static_cast<int>(std::min<PetscInt>(capacity_, size(like)))) {
  if (box) search_.emplace(metric, *box);
}

// What is below the drift of the basis would only add columns of rounding error.
Coordinates SecantEngine::absorb(Vec vector) {
  constexpr double drift = 1e-13;
  const double negligible = drift * std::sqrt(metric_.squared_norm(vector));
  return basis_.absorb(vector, metric_, negligible);
}

void SecantEngine::forget_oldest() {
  while (static_cast<int>(pairs_.size()) > capacity_ / 3) pairs_.pop_front();
  std::vector<Coordinates> columns;
  for (const Pair& pair : pairs_) {
    for (const Coordinates& vector : {pair.step, pair.change})
      extend_orthonormal(columns, vector, 8 * epsilon * norm(vector));
  }
  basis_.transform(columns);
  for (Pair& pair : pairs_) pair = {project(columns, pair.step), project(columns, pair.change)};
}

void SecantEngine::set_anchor(const Anchor& anchor) {
  if (basis_.size() + columns_of_a_step + (search_ ? 1 : 0) > capacity_ ||
      static_cast<int>(pairs_.size()) > capacity_)
    forget_oldest();
  anchor_.clear();
  if (anchor.point) {
    check(VecCopy(anchor.point, work_));
    anchor_ = absorb(work_);
  }
  check(VecCopy(anchor.residual, work_));
  gradient_ = absorb(work_);
  add_scaled(gradient_, -anchor.multiplier, anchor_);
  if (search_) search_->set_anchor(anchor);
  if (!pairs_.empty()) return;
  // A parabola with this slope that falls by half of the misfit.
  const double slope = norm(gradient_);
  first_curvature_ = anchor.misfit_norm > 0 ? 2 * std::pow(slope / anchor.misfit_norm, 2) : slope;
  multiplier_ = anchor.expected_multiplier;
}

void SecantEngine::learn(Vec change) {
  if (search_) step_ = absorb(copy_of(boxed_step_));
  pairs_.push_back({step_, absorb(change)});
}

// The next new direction is taken to be like the last: the steps are orthogonalised in turn, as Lanczos does.
double SecantEngine::unexplored_curvature() const {
  double curvature = first_curvature_;
  std::vector<Pair> directions;
  for (const Pair& pair : pairs_) {
    Pair rest = pair;
    for (const Pair& direction : directions) {
      const double along = dot(direction.step, rest.step);
      add_scaled(rest.step, -along, direction.step);
      add_scaled(rest.change, -along, direction.change);
    }
    const double length = norm(rest.step);
    if (!(length > novel_share * norm(pair.step))) continue;
    directions.push_back({scaled(1 / length, rest.step), scaled(1 / length, rest.change)});
    if (const double found = dot(directions.back().step, directions.back().change); found > 0)
      curvature = flatter * found;
  }
  return curvature;
}

std::vector<Coordinates> SecantEngine::matrix() const {
  const auto order = static_cast<std::size_t>(basis_.size());
  std::vector<Coordinates> columns(order, Coordinates(order));
  const double diagonal = unexplored_curvature() + multiplier_;
  for (std::size_t j = 0; j < order; ++j) columns[j][j] = diagonal;
  for (const Pair& pair : pairs_) {
    const Coordinates image = combine(columns, pair.step);
    Coordinates change(order);
    add_scaled(change, 1, pair.change);
    add_scaled(change, multiplier_, pair.step);
    const double before = dot(pair.step, image);
    if (!(before > 0)) continue;
    if (const double along = dot(pair.step, change);
        along <= least_share * multiplier_ * dot(pair.step, pair.step)) {
      const double kept = (1 - least_share) * before / (before - std::min(along, least_share * before));
      change = scaled(kept, change);
      add_scaled(change, 1 - kept, image);
    }
    const double after = dot(pair.step, change);
    for (std::size_t j = 0; j < order; ++j) {
      add_scaled(columns[j], -image[j] / before, image);
      add_scaled(columns[j], change[j] / after, change);
    }
  }
  for (std::size_t j = 0; j < order; ++j) columns[j][j] -= multiplier_;
  return columns;
}

ModelStep SecantEngine::solve(const Request& request) {
  const Spectrum spectrum = eigendecompose(matrix());
  if (search_) {
    search_->set_matrix({basis_, spectrum, unexplored_curvature(), least_floor * spectrum.radius()});
    const Landing landing = search_->land(search_->origin(), request, 0, box_share * norm(gradient_));
    boxed_step_ = landing.point.step;
    multiplier_ = landing.summary.multiplier;
    return landing.summary;
  }
  ProjectedStep projected =
      solve_projected(spectrum, diagonalise(spectrum, anchor_, gradient_, true, 0), request);
  step_ = std::move(projected.step);
  multiplier_ = projected.summary.multiplier;
  return projected.summary;
}

void SecantEngine::get_step(Vec out) {
  if (search_) return check(VecCopy(boxed_step_, out));
  check(VecZeroEntries(out));
  basis_.accumulate(1, step_, out);
}

}  // namespace ivanov
