#include "trs/box_search.hpp"

#include <algorithm>
#include <cmath>

namespace ivanov {
namespace {

/// A search gives up after so many multipliers, or iterations on faces. The next one goes on from there.
constexpr int most_iterations = 60;
constexpr long most_face_iterations = 1500;
/// The multiplier moves at most this much at a time, so that each face is a good start for the next.
constexpr double stride = 30;
/// A move below this share is Newton's endgame. It ignores the bracket, which inexact solves may have spoilt.
constexpr double small_move = 0.1;
// Relative to the highest curvature, a multiplier below the first is none, and above the second holds x
// still.
constexpr double least_ratio = 1e-13;
constexpr double most_ratio = 1e12;
/// A point on the sphere lies at most this share inside it.
constexpr double sphere_slack = 2e-10;
/// A point on the target is within this share of its misfit.
constexpr double target_slack = 3e-5;
/// The search for a multiplier needs x to this share.
constexpr double search_rtol = 0.01;
/// A damped step is at least this share of the length allowed.
constexpr double length_slack = 0.5;

/// Where a root lies, from the trials on each side of it.
struct Bracket {
  double low = -1;
  double high = infinity;

  double next(double trial, double proposal) {
    (proposal > trial ? low : high) = trial;
    if (proposal > low && proposal < high) return proposal;
    return low > 0 ? std::sqrt(low * high) : high / stride;
  }
};

/// The least t in size with value + 2 slope t + curvature t^2 = 0, or NaN.
double nearest_root(double value, double slope, double curvature) {
  return -value / (slope + std::copysign(std::sqrt(slope * slope - value * curvature), slope));
}

}  // namespace

void BoxSearch::set_anchor(const Anchor& anchor) {
  model_.set_anchor(anchor.point);
  origin_ = {duplicate(anchor.gradient), anchor.gradient, 0};
  normal_ = copy_of(metric_.ball_image(model_.position(origin_)));
  misfit_ = anchor.misfit_norm * anchor.misfit_norm / 2;
  at_centre = finest = 0;
  if (last_.multiplier == 0) last_.multiplier = anchor.expected_multiplier;
}

bool BoxSearch::is_anchored_at(const Anchor& anchor) const {
  return equal(origin_.gradient, anchor.gradient) &&
         equal(model_.position(origin_), anchor.point ? anchor.point : origin_.step.get());
}

ModelStep BoxSearch::describe(const BoxPoint& point, const Weights& weights) {
  ModelStep step;
  step.kind = weights.multiplier > 0 ? SubproblemCase::boundary : SubproblemCase::interior;
  step.multiplier = weights.multiplier;
  step.damping = weights.damping;
  step.squared_norm = metric_.ball_squared_norm(model_.position(point));
  step.length = std::sqrt(metric_.squared_norm(point.step));
  step.free_length = std::sqrt(metric_.null_weight()) * norm(metric_.null_space().coordinates(point.step));
  step.change = point.change;
  step.slope = dot(origin_.gradient, point.step);
  step.anchor_slope = dot(normal_, point.step);
  step.highest = model_.matrix().highest();
  step.spent = 0;
  for (const double curvature : model_.matrix().curvatures)
    step.spent += curvature / (curvature + step.multiplier);
  return step;
}

/// Shortens the step until it is in the ball, as the anchor is.
BoxPoint BoxSearch::into_ball(const BoxPoint& point, double squared_radius) {
  const double room = squared_radius - metric_.ball_squared_norm(model_.position(origin_));
  const double slope = dot(normal_, point.step);
  const double curvature = metric_.ball_squared_norm(point.step);
  const double share = (std::sqrt(slope * slope + std::max(room, 0.0) * curvature) - slope) / curvature;
  return share < 1 ? model_.moved(point, share - 1, point.step) : point;
}

// Newton's method, with the tangent of the path on the present face as both the slope and the predictor.
Landing BoxSearch::with_damping(BoxPoint point, const Request& request, double damping, double pole,
                                double tolerance) {
  const double highest = model_.matrix().highest();
  const double least = std::max({request.min_multiplier, request.min_multiplier_ratio * highest, pole});
  const double most = std::max(least, std::min(request.max_multiplier, most_ratio * highest));
  const double target = target_of(request, at_centre);
  const double aim = request.squared_radius * (1 - sphere_slack / 2);
  const bool searches = aim < infinity || target > -infinity;
  Weights weights{searches ? std::max(least, last_.multiplier) : least, damping};
  if (aim == infinity) weights.multiplier = std::min(weights.multiplier, most);
  double& multiplier = weights.multiplier;
  Bracket bracket;
  const long limit = model_.iterations() + most_face_iterations;
  for (int iteration = 0;; ++iteration) {
    const double scale = multiplier * std::sqrt(metric_.ball_squared_norm(model_.position(point)));
    point = model_.minimise(
        point, weights, std::max(finest, scale > 0 ? std::min(tolerance, search_rtol * scale) : tolerance));
    const Ref<Vec> position = model_.position(point);
    const double squared_norm = metric_.ball_squared_norm(position);
    const bool in_ball = squared_norm <= request.squared_radius;
    const bool on_sphere = in_ball && squared_norm >= request.squared_radius * (1 - sphere_slack);
    const double excess = target > -infinity ? point.change - target : infinity;
    const double slack =
        target > -infinity ? std::max(target_slack * misfit_after(target), epsilon * misfit_) : 0;
    const bool on_target = std::abs(excess) <= slack;
    const bool large_enough = in_ball && (excess >= -slack || multiplier >= most);
    const bool needed = multiplier == least || on_sphere || (excess <= slack && multiplier <= most);
    if ((large_enough && needed) || iteration == most_iterations || model_.iterations() > limit) {
      Landing landing{in_ball ? point : into_ball(point, request.squared_radius)};
      landing.summary = describe(landing.point, weights);
      landing.summary.on_target = on_target;
      landing.summary.short_of_target = excess > slack;
      landing.summary.converged = large_enough && needed;
      return landing;
    }

    const Ref<Vec> tangent = model_.tangent(point, weights);
    const double shrinking = std::max(0.0, -dot(metric_.ball_image(position), tangent));
    const double rising = std::max(0.0, dot(point.gradient, tangent));
    const double furthest = std::max(stride * multiplier, highest);
    // The first is More and Sorensen's step, and the second is in the logarithm.
    const double for_ball =
        aim == infinity || squared_norm == 0
            ? 0
            : std::min(furthest, multiplier + (std::sqrt(squared_norm / aim) - 1) * squared_norm / shrinking);
    const double for_target = excess == infinity ? 0
                              : multiplier == 0
                                  ? (excess < 0 ? highest : 0)
                                  : multiplier * std::min(stride, std::exp(-excess / (multiplier * rising)));
    double next = std::max({least, multiplier / stride, for_ball, std::min(for_target, most)});
    if (next < multiplier && next < least_ratio * highest) next = least;
    if (std::abs(next - multiplier) > small_move * multiplier) {
      next = bracket.next(multiplier, next);
    } else if (next == for_ball) {
      const double move = nearest_root(squared_norm - aim, -shrinking, metric_.ball_squared_norm(tangent));
      if (std::abs(move) < 2 * small_move * multiplier) next = std::max(least, multiplier + move);
    }
    if (const double move = next - multiplier; std::abs(move) <= multiplier / 2)
      point = model_.moved(point, move, tangent);
    multiplier = next;
  }
}

Landing BoxSearch::land(const BoxPoint& start, const Request& request, double pole, double tolerance) {
  const double highest = model_.matrix().highest();
  double damping = request.max_length < infinity ? last_.damping : 0;
  Bracket bracket;
  Landing landing{start};
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    landing = with_damping(landing.point, request, damping, pole, tolerance);
    last_ = landing.weights();
    const double ratio = landing.summary.length / request.max_length;
    if (ratio <= 1 && (damping == 0 || ratio >= length_slack || damping <= bracket.low / length_slack)) break;
    // A step is at most inversely proportional to its damping.
    const double natural =
        std::max(landing.summary.multiplier + model_.matrix().floor, least_ratio * highest);
    const double next = ratio > 1 ? std::max(4.0, ratio) * std::max(damping, natural) : damping / stride;
    damping = bracket.next(damping, next < natural / stride ? 0 : next);
    // A damped step may leave little of a residual that it does not see.
    tolerance = std::min(tolerance, damping > 0 ? search_rtol * damping * request.max_length : infinity);
  }
  return landing;
}

Ref<Vec> nearest_point(InnerProduct& metric, const Box& box) {
  constexpr double rtol = 1e-10;
  constexpr int most_rounds = 50;
  const Ref<Vec> zero = duplicate(box.lower);
  BoxModel model(metric, box);
  model.set_anchor(nullptr);
  LowRank slight;
  slight.floor = rtol;  // It decides between the points that a seminorm cannot tell apart.
  model.set_matrix(slight);
  BoxPoint point = model.moved({zero, zero, 0}, 0, zero);
  const double tolerance = rtol * std::sqrt(metric.squared_norm(point.step));
  for (int round = 0; round < most_rounds; ++round) {
    const Ref<Vec> before = point.step;
    point = model.minimise(point, {1, 0}, tolerance);
    if (point.step.get() == before.get()) break;
  }
  return point.step;
}

}  // namespace ivanov
