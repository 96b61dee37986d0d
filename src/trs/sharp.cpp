#include "trs/sharp.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

namespace ivanov {
namespace {

/// After so many sweeps, the misfit is linearised anew.
constexpr int sweeps = 6;
/// A sweep cuts the residual to this share, with at most so many products.
constexpr double forcing = 0.4;
constexpr long products_of_a_sweep = 40;
/// From so many on, a low-rank part of the preconditioner is worth its solves.
constexpr long slow_sweep = 10;
/// More directions cost more time than they save products.
constexpr Index most_directions = 40;
/// It moves lambda by at most this factor.
constexpr double stride = 3;
// In a step, the damping falls to no less than this share, or at the end of a stage rises by that factor.
constexpr double damping_kept = 0.3;
constexpr double damping_rise = 20;
/// The share of its slope's promise that a move must gain.
constexpr double least_gain = 1e-2;
constexpr int most_halvings = 30;
/// The smoothing falls only after a sweep that could take this share of its step.
constexpr double long_enough = 0.25;
/// After one that could take less than this, the face has not fitted its lambda, and the next keeps lambda.
constexpr double jamming = 0.01;

/// The barrier at a bound pushes with this share of the mean residual.
constexpr double barrier_share = 0.3;
/// It lies this share of the smoothing beyond the bound, so that an entry can land there.
constexpr double barrier_gap = 0.1;

}  // namespace

SharpSolver::SharpSolver(const Ball& ball, Subspace& subspace)
    : ball_(ball),
      regulariser_(*ball.regulariser),
      hessian_(subspace, regulariser_.matrix),
      space_(ball.metric.like(),
             std::clamp<Index>(subspace.capacity() / 2, smallest_cache, most_directions)) {}

// R has almost no curvature along a move of an edge, so there the misfit's second derivatives decide.
void SharpSolver::adapt_damping(const Anchor& next) {
  const Ref<Vec> moved = displaced(next.point, -1, anchor_);
  const TermMatrix& matrix = regulariser_.matrix;
  if (!(matrix.unitless_norm(displaced(moved, -1, step_)) < matrix.unitless_norm(step_) / 2)) return;
  const Ref<Vec> pull = matrix.unitless(moved);
  const double missed = dot(moved, displaced(next.gradient, -1, gradient_)) / dot(moved, pull);
  double& damping = hessian_.damping;
  unmodelled_ = std::max(damping + missed, damping_kept * unmodelled_);
  // Once the damping holds back less than the tolerance, long steps only stir up the residual.
  const double held_back = relative_residual(scaled(damping, pull), regulariser_.gradient(next.point));
  const bool same_stage = regulariser_.state.tolerance == anchor_state_.tolerance;
  // The damping counts in the model's misfit. While lambda still climbs to its target, more would stand in
  // for the rise that is wanted.
  const bool climbing = multiplier_ > 2 * anchor_multiplier_;
  const bool ending = same_stage && !climbing && held_back <= regulariser_.state.tolerance;
  damping = std::max(unmodelled_, ending ? damping_rise * damping : 0);
}

void SharpSolver::pose(const Anchor& anchor, bool same_matrix) {
  if (!same_matrix) {
    space_.clear();
    hessian_.changed();
  }
  // A step that is solved anew starts as the first try did.
  if (anchor.gradient.get() == anchor_gradient_.get()) {
    regulariser_.state = anchor_state_;
  } else {
    if (!same_matrix && anchor_ && anchor.point) adapt_damping(anchor);
    anchor_state_ = regulariser_.state;
  }
  anchor_gradient_ = gradient_ = anchor.gradient;
  step_ = duplicate(gradient_);
  anchor_ = anchor.point ? anchor.point : step_;
  change_ = 0;
  anchor_multiplier_ = multiplier_ = anchor.expected_multiplier;
}

double SharpSolver::relative_residual(Vec residual, Vec normal) const {
  const auto square = [this](Vec dual) { return std::abs(dot(dual, ball_.metric.solved(dual, 1e-2))); };
  return std::sqrt(square(residual) / square(normal)) / multiplier_;
}

ModelStep SharpSolver::describe(const Request& request) const {
  ModelStep step;
  step.kind = SubproblemCase::boundary;
  step.multiplier = multiplier_;
  step.on_target = on_target_;
  step.squared_norm = regulariser_.value(point());
  step.growth = 2 * regulariser_.rise(anchor_, step_);
  step.length = std::sqrt(ball_.metric.squared_norm(step_));
  step.change = change_;
  step.slope = dot(anchor_gradient_, step_);
  step.residual = residual_ * multiplier_ * std::sqrt(step.squared_norm);
  step.spent = 0;
  step.converged = step.residual <= request.tolerance(step);
  return step;
}

// With W^T (A + lambda0 M) W = I and W^T M W = diag(mu), the system for any lambda is diagonal.
SharpSolver::Proposal SharpSolver::propose(const Request& request, Vec point, Vec normal) const {
  MPI_Comm comm = comm_of(point);
  Matrix basis = orthonormaliser(space_.curvature() + multiplier_ * space_.penalty());
  const Spectrum modes =
      basis.cols() > 0 ? spectrum_of(comm, cross(basis, product(space_.penalty(), basis))) : Spectrum();
  basis = product(basis, modes.vectors);
  const Eigen::ArrayXd mu = modes.values.array().max(0);
  const Eigen::ArrayXd a = (1 - multiplier_ * mu).max(0);
  const Eigen::ArrayXd g = basis.transpose() * space_.directions().dots(gradient_);
  const Eigen::ArrayXd n = basis.transpose() * space_.directions().dots(normal);
  const double size = request.aimed_norm < infinity ? regulariser_.value(point) : 0;
  const auto solution = [&](double lambda) -> Eigen::ArrayXd {
    return -(g + lambda * n) / (a + lambda * mu);
  };
  const auto too_low = [&](double lambda) {
    const Eigen::ArrayXd y = solution(lambda);
    return lambda < request.min_multiplier || change_ + (y * (g + a * y / 2)).sum() < request.target ||
           size + (y * (n + mu * y / 2)).sum() > request.aimed_norm;
  };
  double low = multiplier_ / (jammed_ ? 1 : stride);
  double high = multiplier_ * (jammed_ ? 1 : stride);
  const bool on_target = too_low(low) && !too_low(high);
  for (int i = 0; i < 2 * most_halvings; ++i) (too_low((low + high) / 2) ? low : high) = (low + high) / 2;
  return {basis * solution(high).matrix(), high, on_target};
}

// Where |d| is linear, nothing else keeps Newton's step from crossing the box many times over, and clamping
// would undo its balance. This is the curvature of Coleman and Li's scaling, and of a barrier that fades with
// the residual.
void SharpSolver::repel_from_bounds(Vec point, Vec residual, Vec normal) {
  Vec weights = ball_.metric.diagonal();
  const Ref<Vec> mask = ball_.free_entries(point, residual);
  const double push =
      barrier_share * relative_residual(mask ? masked(residual, mask) : Ref<Vec>(residual), normal);
  const double gap = barrier_gap * regulariser_.state.smoothing;
  const auto curvature = [&](double x, double slope, double weight, double lower, double upper) {
    return (std::max(slope / multiplier_, 0.0) + push * weight) / (x - lower + gap) +
           (std::max(-slope / multiplier_, 0.0) + push * weight) / (upper - x + gap);
  };
  regulariser_.matrix.add(entrywise(curvature, point, residual, weights, ball_.box->lower, ball_.box->upper));
}

// Davidson's method.
SharpSolver::Proposal SharpSolver::solve_ellipsoid(const Request& request, Vec point, Vec normal, Vec mask) {
  TermMatrix& matrix = regulariser_.matrix;
  regulariser_.linearise(point);
  if (ball_.box && matrix.diagonal())
    repel_from_bounds(point, displaced(gradient_, multiplier_, normal), normal);
  hessian_.factor(mask, multiplier_);
  space_.follow(matrix, mask);
  Proposal proposal{Coordinates::Zero(space_.size()), multiplier_};
  double first = 0;
  for (long taken = 0;; ++taken) {
    Ref<Vec> residual = displaced(gradient_, proposal.multiplier, normal);
    if (taken > 0) {
      space_.images().accumulate(1, proposal.weights, residual);
      check(VecAXPY(residual, proposal.multiplier,
                    matrix.times(space_.directions().expanded(proposal.weights))));
    }
    if (mask) residual = masked(residual, mask);
    const Ref<Vec> direction = hessian_.solved(residual);
    const double square = dot(residual, direction);
    // A change of lambda adds to what there is to do.
    first = taken <= 1 ? std::max(first, square) : first;
    if ((taken > 0 && square <= forcing * forcing * first) || taken >= products_of_a_sweep ||
        request.interrupted())
      return proposal;
    if (taken >= slow_sweep) hessian_.learn();
    if (space_.full()) space_.shrink(proposal.weights);
    const Ref<Vec> added = square > 0 ? scaled(1 / std::sqrt(square), direction)
                                      : hessian_.solved(mask ? masked(normal, mask) : Ref<Vec>(normal));
    space_.add(added, hessian_.product(added), matrix);
    proposal = propose(request, point, normal);
  }
}

void SharpSolver::move(double share, Vec direction, Vec image) {
  change_ += share * (dot(gradient_, direction) + share * dot(direction, image) / 2);
  gradient_ = displaced(gradient_, share, image);
  step_ = ball_.box ? ball_.box->relative_to(anchor_).moved(step_, share, direction)
                    : displaced(step_, share, direction);
}

/// Searches along the projected direction. Returns the share of it that lowers the merit, or zero.
double SharpSolver::advance(Vec point, Vec direction, Vec image) {
  const Ref<Vec> merit_gradient = displaced(gradient_, multiplier_, regulariser_.gradient(point));
  const auto gains = [&](Vec way, double curvature) {
    const double rise = dot(gradient_, way) + curvature / 2 + multiplier_ * regulariser_.rise(point, way);
    return rise < 0 && rise <= least_gain * dot(merit_gradient, way);
  };
  const std::optional<Box> box = ball_.box ? std::optional(ball_.box->relative_to(anchor_)) : std::nullopt;
  const double along = dot(direction, image);
  double length = 1;
  for (int halving = 0; halving < most_halvings; ++halving, length /= 2) {
    const Ref<Vec> straight = scaled(length, direction);
    const Ref<Vec> way = box ? box->relative_to(step_).clamped(straight) : straight;
    const Ref<Vec> cut = displaced(way, -1, straight);
    const double guess = length * (length * along + 2 * dot(cut, image)) + hessian_.square(cut);
    if (!gains(way, guess)) continue;
    if (norm(cut) == 0 && space_.exact()) return move(1, way, scaled(length, image)), length;
    // A product shows what the box has done to the misfit.
    const Ref<Vec> true_image = hessian_.product(way);
    if (space_.full()) space_.shrink(Coordinates::Zero(space_.size()));
    space_.add(way, true_image, regulariser_.matrix);
    const double curvature = dot(way, true_image);
    for (const double share : {1.0, 0.5, 0.25}) {
      if (gains(scaled(share, way), share * share * curvature))
        return move(share, way, true_image), share * length;
    }
    length /= 2;
  }
  return 0;
}

ModelStep SharpSolver::solve(const Request& request) {
  const long first = hessian_.products();
  for (int sweep = 0;
       sweep < sweeps && hessian_.products() - first < request.max_products && !request.interrupted();
       ++sweep) {
    const Ref<Vec> point = this->point();
    const bool narrowed = regulariser_.narrowed(point);
    if (last_length_ >= long_enough) regulariser_.narrow(point);
    const Ref<Vec> normal = regulariser_.gradient(point);
    const Ref<Vec> merit_gradient = displaced(gradient_, multiplier_, normal);
    const Ref<Vec> mask = ball_.free_entries(point, merit_gradient);
    if (narrowed && sweep > 0 && on_target_) {
      residual_ = relative_residual(mask ? masked(merit_gradient, mask) : merit_gradient, normal);
      if (describe(request).converged) break;
    }
    const Proposal proposal = solve_ellipsoid(request, point, normal, mask);
    multiplier_ = proposal.multiplier;
    on_target_ = proposal.on_target;
    const Ref<Vec> direction = space_.directions().expanded(proposal.weights);
    last_length_ = advance(point, direction, space_.images().expanded(proposal.weights));
    regulariser_.update_dual(point, ball_.box ? ball_.box->relative_to(point).clamped(direction) : direction,
                             last_length_ < 1);
    jammed_ = last_length_ < jamming && norm(direction) > 0 && !jammed_;
    if (last_length_ == 0) space_.clear(), last_length_ = 1;
  }
  if (const double length = std::sqrt(ball_.metric.squared_norm(step_)); length > request.max_length)
    move(1 - request.max_length / length, scaled(-1, step_), displaced(anchor_gradient_, -1, gradient_));
  return describe(request);
}

}  // namespace ivanov
