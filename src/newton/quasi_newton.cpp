#include "newton/quasi_newton.hpp"

#include <algorithm>
#include <cmath>

#include "newton/optimality.hpp"

namespace ivanov {
namespace {

/// A step cuts the residual to this share,
constexpr double residual_share = 0.2;
/// or to this multiple of what a subproblem may leave, which is measured before the model's error adds to it.
constexpr double looseness_factor = 4;
// The trusted length, in lengths of a trial, after one that succeeds and after one that fails. After one that
// is refused or wild, it is the inverse of the first.
constexpr double after_success = 10;
constexpr double after_failure = 0.7;
/// A guess may not carry x further than this multiple of its size, to where the model may not even run.
constexpr double longest_share = 3;
/// A trial that rises by this multiple of its predicted gain is too far away to learn from.
constexpr double wild_rise = 1e3;

}  // namespace

bool QuasiNewton::attempt(const ModelStep& step, bool in_ball) {
  const Iterate& point = position_.current();
  const Ref<Vec> offset = position_.ball.moved(point.offset, 1, model_.step());
  const double penalty = in_ball ? 0 : step.multiplier * step.growth / 2;
  const double predicted = std::min(step.change + penalty, 0.0);
  const double misfit = position_.value_at(offset).value_or(infinity);
  const double rise = misfit - point.misfit + penalty;
  if (!(rise <= point.noise - wild_rise * predicted)) {
    trusted_length_ = step.length / after_success;
    return false;
  }
  const Position::Sample sample = position_.sample(offset, misfit);
  Ref<Vec> change = displaced(sample.residual, -1, position_.residual());
  check(VecAXPBYPCZ(change, -sample.point.multiplier, point.multiplier, 1, offset, point.offset));
  // The residuals lack what the bounds hold.
  if (position_.ball.inside(offset) || position_.ball.inside(point.offset))
    change = position_.ball.metric.solved(displaced(sample.gradient, -1, position_.gradient()));
  model_.learn(change);
  const bool lower = rise <= sufficient * predicted + point.noise;
  trusted_length_ =
      lower ? std::max(trusted_length_, after_success * step.length) : after_failure * step.length;
  if (lower) position_.adopt(sample);
  return lower;
}

Outcome QuasiNewton::step(Request request, double looseness, double expected_multiplier) {
  const Iterate start = position_.current();
  const Iterate& point = position_.current();
  const bool in_ball = request.squared_radius < infinity;
  // The goal stays that of the start, wherever the trials have got to.
  const double goal = std::max(start.misfit + request.target,
                               request.least_share > 0 ? request.least_share * start.misfit : -infinity);
  request.least_share = 0;
  Outcome outcome;
  outcome.noise = start.noise;
  for (int trial = 0; trial < most_trials && !position_.level.evaluator.stop_request(); ++trial) {
    request.target = goal - point.misfit;
    request.max_length =
        point.extent > 0 ? std::min(trusted_length_, longest_share * point.extent) : trusted_length_;
    const ModelStep step = model_.solve(position_.anchor(expected_multiplier), request);
    ++position_.level.other_counts.subproblems;
    ++trials_;
    const bool free = step.multiplier == 0;
    if (step.length <= epsilon * point.extent || (free && -step.change <= gain_tolerance(position_))) break;
    if (!attempt(step, in_ball)) continue;

    outcome.model = step;
    outcome.moved = true;
    const double scale = point.multiplier * point.norm();
    const double enough =
        free ? residual_share * start.gradient_norm
        : start.multiplier > 0 && looseness <= residual_share
            ? std::min(residual_share * start.residual_norm, looseness_factor * looseness * scale)
            : looseness_factor * looseness * scale;
    if (position_.stationary() || (free ? point.gradient_norm : point.residual_norm) <= enough) break;
  }
  outcome.decrease = start.misfit - point.misfit;
  // The rules read the change as the whole step's promise.
  outcome.model.change = -std::abs(outcome.decrease);
  outcome.length = std::sqrt(position_.ball.metric.squared_norm(displaced(point.offset, -1, start.offset)));
  if (!outcome.moved) trusted_length_ = infinity;
  return outcome;
}

}  // namespace ivanov
