#include "trs/box_model.hpp"

#include <algorithm>
#include <optional>

namespace ivanov {
namespace {

/// The caller goes on from wherever so many faces have led,
constexpr int most_faces = 40;
/// or so many iterations on them.
constexpr long iterations_of_a_descent = 300;
/// Each turn holds about half as many new entries as the last.
constexpr int most_turns = 20;
/// The face may be wrong, so its solve cuts the residual only to this share,
constexpr double face_share = 0.05;
/// in at most so many iterations.
constexpr int most_iterations = 100;
/// A clamped step is taken at once if it keeps this share of the gain.
constexpr double kept_share = 0.5;
constexpr double backtrack = 4;

}  // namespace

void BoxModel::set_anchor(Vec point) {
  anchor_ = point ? Ref<Vec>(point) : duplicate(whole_.lower);
  face_.forget();
  box_ = whole_.relative_to(anchor_);
}

BoxPoint BoxModel::moved(const BoxPoint& origin, double length, Vec direction) {
  const Ref<Vec> step = box_.moved(origin.step, length, direction);
  const Ref<Vec> move = displaced(step, -1, origin.step);
  const Ref<Vec> image = matrix_.times(metric_, move);
  return {step, displaced(origin.gradient, 1, image),
          origin.change + dot(move, origin.gradient) + dot(move, image) / 2};
}

Ref<Vec> BoxModel::merit_gradient(const BoxPoint& point, const Weights& weights) {
  Ref<Vec> gradient = displaced(point.gradient, weights.multiplier, metric_.ball_image(position(point)));
  if (weights.damping > 0) check(VecAXPY(gradient, weights.damping, metric_.image(point.step)));
  return gradient;
}

double BoxModel::fall(const BoxPoint& from, const BoxPoint& to, const Weights& weights) {
  return dot(displaced(merit_gradient(from, weights), 1, merit_gradient(to, weights)),
             displaced(from.step, -1, to.step)) /
         2;
}

Ref<Vec> BoxModel::residual(const BoxPoint& point, const Weights& weights) {
  const Ref<Vec> gradient = merit_gradient(point, weights);
  return masked(gradient, box_.unblocked(point.step, -1, gradient));
}

// Flexible conjugate gradients, as the preconditioner may hold a rough solve.
Ref<Vec> BoxModel::newton(Vec gradient, Vec mask, const Weights& weights, double tolerance) {
  face_.set(matrix_, mask, weights.multiplier + weights.damping);
  const Ref<Vec> residual = scaled(-1, masked(gradient, mask));
  Ref<Vec> solution;
  Ref<Vec> direction;
  Ref<Vec> image;
  double curvature = 0;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    double norm = 0;
    const Ref<Vec> fresh = face_.precondition(residual, tolerance, norm);
    if (!fresh) break;
    ++iterations_;
    if (iteration == 0) tolerance = std::max(tolerance / 2, face_share * norm);
    direction = direction ? displaced(fresh, -dot(fresh, image) / curvature, direction) : fresh;
    image = matrix_.times(metric_, direction);
    check(VecAXPY(image, weights.multiplier, metric_.ball_image(direction)));
    if (weights.damping > 0) check(VecAXPY(image, weights.damping, metric_.image(direction)));
    check(VecPointwiseMult(image, image, mask));
    curvature = dot(direction, image);
    if (!(curvature > 0)) break;
    const double length = dot(direction, residual) / curvature;
    solution = solution ? displaced(solution, length, direction) : scaled(length, direction);
    check(VecAXPY(residual, -length, image));
  }
  return solution;
}

// Clamping upsets the balance along large curvatures. So the entries that it stopped are held, and the others
// solved for again.
std::optional<BoxPoint> BoxModel::by_holding(const BoxPoint& point, Ref<Vec> direction, Ref<Vec> mask,
                                             const Weights& weights, double tolerance) {
  const double promised = -dot(merit_gradient(point, weights), direction) / 2;
  std::optional<BoxPoint> best;
  double best_fall = 0;
  BoxPoint trial = point;
  for (int turn = 0; direction && turn < most_turns; ++turn) {
    trial = moved(trial, 1, direction);
    if (const double gain = fall(point, trial, weights); gain > best_fall) {
      best = trial;
      best_fall = gain;
    }
    const Ref<Vec> smaller = masked(mask, box_.unblocked(trial.step, 1, direction));
    if (best_fall >= kept_share * promised || equal(smaller, mask)) break;
    mask = smaller;
    direction = newton(merit_gradient(trial, weights), mask, weights, tolerance);
  }
  return best;
}

// Once no bound blocks the direction at its start, it descends at least until the first that it meets.
std::optional<BoxPoint> BoxModel::by_search(const BoxPoint& point, Ref<Vec> direction, Ref<Vec> mask,
                                            const Weights& weights) {
  const Ref<Vec> gradient = merit_gradient(point, weights);
  for (int turn = 0; turn < most_turns; ++turn) {
    const Ref<Vec> smaller = masked(mask, box_.unblocked(point.step, 1, direction));
    const Ref<Vec> next = equal(smaller, mask) ? nullptr : newton(gradient, smaller, weights, 0);
    direction = next ? next : masked(direction, smaller);
    mask = smaller;
    if (!next) break;
  }
  const double least = std::clamp(box_.first_hit(point.step, direction), epsilon, 1.0);
  for (double length = 1;; length = std::max(length / backtrack, least)) {
    BoxPoint trial = moved(point, length, direction);
    if (fall(point, trial, weights) > 0) return trial;
    if (length == least) return std::nullopt;
  }
}

BoxPoint BoxModel::minimise(BoxPoint point, const Weights& weights, double tolerance) {
  const long limit = iterations_ + iterations_of_a_descent;
  for (int face = 0; face < most_faces && iterations_ < limit; ++face) {
    const Ref<Vec> gradient = merit_gradient(point, weights);
    const Ref<Vec> mask = box_.unblocked(point.step, -1, gradient);
    const Ref<Vec> direction = newton(gradient, mask, weights, tolerance);
    if (!direction) break;
    std::optional<BoxPoint> lower = by_holding(point, direction, mask, weights, tolerance);
    if (!lower) lower = by_search(point, direction, mask, weights);
    if (!lower) break;
    point = *lower;
  }
  return point;
}

Ref<Vec> BoxModel::tangent(const BoxPoint& point, const Weights& weights) {
  const Ref<Vec> normal = copy_of(metric_.ball_image(position(point)));
  const Ref<Vec> direction = newton(normal, box_.inside(point.step), weights, 0);
  return direction ? direction : duplicate(normal);
}

Spectrum BoxModel::spectrum(const BoxPoint& point) {
  face_.set(matrix_, box_.inside(point.step), 0);
  return face_.spectrum();
}

}  // namespace ivanov
