#include "newton/quasi_newton.hpp"

#include <algorithm>
#include <cmath>

#include "newton/evidence.hpp"

namespace ivanov {
namespace {

/// A cap on the trials of a step keeps progress lines and checkpoints coming.
constexpr int most_trials = 30;
/// A step cuts the residual to this share,
constexpr double residual_share = 0.2;
/// or to this multiple of what a subproblem may leave, which is measured before the model's error adds to it.
constexpr double looseness_factor = 4;
/// The share of the predicted decrease that a trial must achieve.
constexpr double sufficient = 1e-4;
// The trusted length, in lengths of a trial: after one that succeeds, fails, or is refused or wild.
constexpr double after_success = 10;
constexpr double after_failure = 0.7;
constexpr double after_refusal = 0.1;
/// A guess may not carry x further than this multiple of its size, to where the model may not even run.
constexpr double longest_share = 3;
/// A trial that rises by this multiple of its predicted gain is too far away to learn from.
constexpr double wild_rise = 1e3;

}  // namespace

QuasiNewton::QuasiNewton(Position& position)
    : position_(position),
      engine_(position.level.layout, position.level.metric, position.level.offsets,
              position.options.cache_size) {}

ModelStep QuasiNewton::propose(const Request& request, double expected_multiplier) {
  const Iterate& point = position_.current();
  Anchor anchor;
  anchor.point = point.squared_norm > 0 ? point.offset.get() : nullptr;
  anchor.residual = position_.residual();
  anchor.multiplier = point.multiplier;
  anchor.gradient = position_.gradient();
  anchor.expected_multiplier = expected_multiplier;
  anchor.misfit_norm = std::sqrt(2 * std::abs(point.misfit));
  engine_.set_anchor(anchor);
  position_.offer_gradient_scale(point.gradient_norm);
  return engine_.solve(request);
}

bool QuasiNewton::attempt(const ModelStep& step, bool in_ball) {
  const Iterate& point = position_.current();
  const Ref<Vec> move = duplicate(point.offset);
  engine_.get_step(move);
  const Ref<Vec> offset = position_.level.moved(point.offset, 1, move);
  const double penalty = in_ball ? 0 : step.penalty();
  const double predicted = std::min(step.change + penalty, 0.0);
  const double misfit = position_.value_at(offset).value_or(infinity);
  const double rise = misfit - point.misfit + penalty;
  if (!(rise <= point.noise - wild_rise * predicted)) {
    trusted_length_ = after_refusal * step.length;
    return false;
  }
  const Position::Sample sample = position_.sample(offset, misfit);
  const Ref<Vec> change = displaced(sample.residual, -1, position_.residual());
  if (position_.level.offsets) {
    // The residuals lack what the bounds hold.
    position_.level.metric.solve(displaced(sample.gradient, -1, position_.gradient()), change);
  } else {
    check(VecAXPBYPCZ(change, -sample.point.multiplier, point.multiplier, 1, offset, point.offset));
  }
  engine_.learn(change);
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
    const ModelStep step = propose(request, expected_multiplier);
    ++position_.level.other_counts.subproblems;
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
  outcome.length = std::sqrt(position_.level.metric.squared_norm(displaced(point.offset, -1, start.offset)));
  if (!outcome.moved) trusted_length_ = infinity;
  return outcome;
}

}  // namespace ivanov
