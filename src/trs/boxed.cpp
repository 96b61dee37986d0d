#include "trs/boxed.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

namespace ivanov {
namespace {

/// The iterations on the approximation that a product allows. Each takes one solve with the metric.
constexpr long iterations_of_a_product = 3;
/// On the way to a target, lambda |x| stays above this share of the residual, so that the face is about
/// right.
constexpr double path_share = 0.1;
/// The multiplier moves by at most this factor for each product.
constexpr double first_stride = 1e3;
/// A search that keeps ending inside the sphere looks for its multiplier within this factor.
constexpr double inward_stride = 4;
/// A solve ends after this many products in a row that have neither halved the residual, nor found a
/// curvature of this share of lambda.
constexpr int most_idle = 24;
constexpr double least_news = 1e-2;
/// From this rank on, a mean floor above this share of the highest curvature shows a flat spectrum.
constexpr Index flat_rank = 40;
constexpr double flat_share = 3e-3;

/// Each face has its own multiplier for the sphere, and two may send it to and fro. The norm of the minimiser
/// in the box falls as the multiplier rises, so bisection ends that.
class Bracket {
 public:
  /// Hears of a point and its residual, and limits the request for the next move.
  void steer(const BoxPoint& point, double residual, Request& request) {
    const double multiplier = point.choice.multiplier;
    if (point.choice.damping > 0 || point.choice.nonconvex) return;
    const double excess = std::sqrt(point.squared_norm) - std::sqrt(request.squared_radius);
    const bool sure = multiplier * std::abs(excess) > 2 * residual;
    const bool back_outside = sure && excess > 0 && multiplier <= 2 * outside_;
    const bool back_inside = sure && excess < 0 && point.choice.on_sphere && 2 * multiplier >= inside_;
    if (sure) (excess > 0 ? outside_ : inside_) = multiplier;
    swings_ = swings_ || back_outside;
    double least = swings_ ? outside_ : 0;
    if (back_outside) least = std::sqrt(outside_ * std::min(inside_, first_stride * outside_));
    if (back_inside) {
      // Only without the sphere can the multiplier be less than its own.
      least = std::sqrt(inside_ * std::max(outside_, inside_ / inward_stride));
      request.squared_radius = infinity;
    }
    request.min_multiplier = std::max(request.min_multiplier, least);
  }

 private:
  double outside_ = 0;
  double inside_ = infinity;
  bool swings_ = false;
};

}  // namespace

void BoxSolver::start(const Anchor& anchor) {
  anchor_ = anchor;
  const double multiplier = known_.choice.multiplier;
  origin_ = model_.pose(anchor.point, anchor.gradient);
  origin_.choice.multiplier = multiplier > 0 ? multiplier : anchor.expected_multiplier;
  known_ = origin_;
  search_.reset();
  at_centre_ = 0;
  const double slope = std::sqrt(ball_.metric.squared_norm(anchor.residual));
  centre_gradient_ = slope + anchor.multiplier * std::sqrt(origin_.squared_norm);
}

void BoxSolver::update_model(double shift) {
  model_.set_matrix(*subspace_.low_rank(), floor_ + shift, subspace_.scale(), rounding());
  model_.set_shift(sigma_);
}

// On a large face with a flat spectrum, no low rank is near A. The approximation then serves only as the
// memory of a quasi-Newton method: more columns, or more iterations on them, save no products.
bool BoxSolver::flat() const {
  return subspace_.low_rank()->rank() >= flat_rank && mean_floor_ > flat_share * subspace_.highest() &&
         free_count_ > 100 * flat_rank;
}

Ref<Vec> BoxSolver::learn(Vec direction) {
  if (flat() && subspace_.low_rank()->rank() >= 2 * flat_rank) subspace_.compress();
  const double squared_length = ball_.squared_norm(direction);
  const Subspace::Learned learned = subspace_.learn(direction);
  floor_ = squared_length > 0 ? learned.lacked / squared_length : 0;
  mean_floor_ += (floor_ - mean_floor_) / 8;
  const FaceSolver* solver = ball_.metric.face_solver();
  if (solver && squared_length > 0)
    sigma_ += (learned.lacked / solver->diagonal_square(direction) - sigma_) / 2;
  credit_ = flat() ? 1 : solver ? credit_ + iterations_of_a_product : BoxSearch::most_iterations;
  update_model();
  return learned.image;
}

void BoxSolver::pose(const Anchor& anchor) {
  subspace_.to_low_rank();
  const bool fresh = subspace_.highest() == 0;
  if (fresh) search_.restart();
  // The products of an earlier data set count too.
  if (!anchor_.gradient) credit_ = iterations_of_a_product * subspace_.low_rank()->rank();
  start(anchor);
  update_model();
  if (!fresh) return;
  credit_ = 0;
  highest_ = 0;
  if (anchor.point) {
    // Negative curvature along entries that the bounds hold must not count.
    const bool whole = subspace_.hessian().semidefinite;
    const Ref<Vec> along = whole ? anchor.point : masked(anchor.point, model_.box().inside(origin_.step));
    const double form = norm(along) > 0 ? dot(along, learn(along)) : 0;
    if (whole) at_centre_ = form / 2 - dot(along, anchor.gradient);
    centre_gradient_ += std::abs(form) / std::max(std::sqrt(origin_.squared_norm), 1e-150);
  }
  const Face face = model_.face(origin_);
  if (face.norm > 0) learn(face.direction);
  search_.suggest(face.direction);
}

void BoxSolver::take_over(const Anchor& anchor, const ModelStep& unbounded,
                          const std::vector<Ref<Vec>>& directions) {
  credit_ = ball_.metric.face_solver() ? iterations_of_a_product * subspace_.applied() / 2
                                       : BoxSearch::most_iterations;
  floor_ = sigma_ = highest_ = 0;
  subspace_.to_low_rank();
  search_.restart();
  known_.choice.multiplier = unbounded.short_of_target && !unbounded.on_sphere ? 0 : unbounded.multiplier;
  start(anchor);
  update_model();
  centre_gradient_ = unbounded.centre_gradient;
  if (anchor.point)
    at_centre_ =
        dot(anchor.point, subspace_.low_rank()->times(anchor.point)) / 2 - dot(anchor.point, anchor.gradient);
  for (const Ref<Vec>& direction : directions) search_.suggest(direction);
}

double BoxSolver::least_multiplier(const Request& request) const {
  const double highest = std::max(subspace_.scale(), highest_);
  return std::max({request.min_multiplier, request.min_multiplier_ratio * highest, 1e-100});
}

/// The request for the next move.
Request BoxSolver::limited(Request request, double residual, double stride) const {
  request.target = request.target_for(at_centre_);
  request.least_share = 0;
  if (request.min_multiplier_ratio > 0) request.min_multiplier = least_multiplier(request);
  request.min_multiplier_ratio = 0;
  if (request.target == -infinity) return request;
  const double multiplier = known_.choice.multiplier;
  const double length = std::sqrt(known_.squared_norm);
  double least = multiplier / stride;
  if (length > 0) least = std::clamp(path_share * residual / length, least, multiplier);
  if (std::max(residual, multiplier * length) <= rounding()) least = 0;
  request.min_multiplier = std::max(request.min_multiplier, std::min(least, request.max_multiplier));
  request.max_multiplier =
      std::min(request.max_multiplier, stride * std::max(multiplier, least_multiplier(request)));
  return request;
}

ModelStep BoxSolver::describe(const BoxPoint& point) const {
  ModelStep step = model_.describe(point);
  const LowRank& matrix = *subspace_.low_rank();
  step.centre_gradient = centre_gradient_;
  // The search resolves gradients on the face. Its rounding error grows with them in the whole norm.
  step.rounding = std::max(norm_ratio_, 1.0) * rounding();
  step.highest = std::max(step.highest, subspace_.scale());
  step.nonconvex = step.nonconvex || subspace_.null_fit().flaw_curvature < 0;
  // The search space holds the largest curvatures. Each further column spends one parameter at most.
  const auto rank = static_cast<double>(matrix.rank());
  step.spent = std::min(rank, step.spent + std::max(0.0, rank - BoxSearch::kept_directions));
  return step;
}

/// Whether the known point answers the request. `step` comes with the choice of the search space there.
bool BoxSolver::solves(const Request& request, const Face& face, ModelStep& step) {
  const ModelStep proposed = step;
  const double multiplier = known_.choice.multiplier;
  const bool free_multiplier = proposed.on_target || proposed.on_sphere;
  BoxPoint point = known_;
  point.choice = proposed;
  point.choice.damping = known_.choice.damping;
  if (free_multiplier) point.choice.multiplier = multiplier;
  step = describe(point);
  const double length = std::sqrt(step.squared_norm);
  const double shift = std::abs(step.multiplier - multiplier) * length;
  step.residual = norm_ratio_ * face.norm + shift;

  const double attainable = std::max(step.rounding, 8 * epsilon * step.highest * step.length);
  const double tolerance = std::max(request.tolerance(step), attainable);
  const double target = request.target_for(at_centre_);
  const double misfit = std::abs(anchor_.misfit_norm * anchor_.misfit_norm / 2 + step.change);
  const double slack = std::min(tolerance * length, misfit / 50) + 8 * epsilon * std::abs(step.change);
  const bool in_ball = step.squared_norm <= request.squared_radius * (1 + 1e-12);
  const bool on_path = proposed.on_sphere   ? on_sphere(step.squared_norm, request.squared_radius)
                       : proposed.on_target ? std::abs(step.change - target) <= slack
                       : proposed.short_of_target
                           ? step.change >= target - slack &&
                                 (proposed.nonconvex || step.multiplier <= least_multiplier(request))
                           : step.multiplier >= request.max_multiplier;
  const bool as_damped =
      (proposed.damping > 0) == (step.damping > 0) && step.length <= 2 * request.max_length;
  if (!in_ball || !on_path || !as_damped || step.residual > tolerance) return false;

  if (face.norm > 0 && !ball_.metric.diagonal()) {
    const double rough = 1e-2;
    norm_ratio_ =
        std::sqrt(std::abs(dot(face.residual, ball_.metric.solved(face.residual, rough)))) / face.norm;
    --credit_;
  }
  step.residual = norm_ratio_ * face.norm + shift;
  return step.residual <= tolerance;
}

/// Moves the known point to this step or, if the true merit rises there, to the lowest point on the way.
void BoxSolver::verify(Vec step, const ModelStep& choice) {
  const Ref<Vec> move = displaced(step, -1, known_.step);
  known_.choice = choice;
  highest_ = std::max(highest_, choice.highest);
  if (norm(move) == 0) return;
  const Ref<Vec> image = learn(move);
  const double slope = dot(known_.merit_gradient(choice), move);
  const double curvature = dot(move, image) + (choice.multiplier + choice.damping) * ball_.squared_norm(move);
  const double share = slope + curvature / 2 <= 0 ? 1 : slope < 0 ? -slope / curvature : 0;
  known_ = share == 1
               ? model_.moved(known_, step, image)
               : model_.moved(known_, model_.box().moved(known_.step, share, move), scaled(share, image));
}

ModelStep BoxSolver::solve(const Request& asked) {
  // A null space alone may pass the target, whatever the multiplier.
  Request request = asked;
  const double ample = std::max(request.min_multiplier, ample_ratio * subspace_.scale());
  if (ample > 0) request.max_multiplier = std::min(request.max_multiplier, ample);
  // Only from the anchor is a short step sure to descend.
  if (known_.squared_length > request.max_length * request.max_length) {
    origin_.choice = known_.choice;
    known_ = origin_;
  }
  const bool fixed = request.target == -infinity && request.squared_radius == infinity;
  double& multiplier = known_.choice.multiplier;
  if (multiplier == 0 && request.target > -infinity) multiplier = subspace_.scale();
  if (request.squared_radius == infinity)
    multiplier = std::max(fixed ? 0 : multiplier, least_multiplier(request));
  if (request.max_products == 0) {
    ModelStep step = describe(answer_ = straight_ = search_.solve(known_, limited(request, 0, first_stride)));
    step.converged = false;
    return step;
  }

  double least_residual = infinity;
  double stride = first_stride;
  double last_leap = 0;
  Bracket bracket;
  // A turn takes one product, or none if it does not move.
  for (long turn = 0, idle = 0;; ++turn) {
    const Face face = model_.face(known_);
    free_count_ = sum(face.mask);
    Request next = limited(request, face.norm, stride);
    bracket.steer(known_, norm_ratio_ * face.norm, next);
    ModelStep step = search_.propose(known_, face, next);
    step.converged = solves(request, face, step);
    const bool spent = turn >= request.max_products || request.interrupted();
    if (step.converged || spent || idle >= most_idle) {
      answer_ = straight_ = known_;
      return step;
    }
    credit_ -=
        search_.minimise(next, credit_, std::max(request.tolerance(step), step.rounding) / norm_ratio_ / 2);
    const Ref<Vec> trial = search_.step();
    const BoxPoint before = known_;
    verify(trial, search_.choice());
    const bool learned = floor_ > least_news * multiplier && !equal(trial, before.step);
    const bool elsewhere = std::abs(multiplier - before.choice.multiplier) > multiplier / 2;
    // Each face has its own multiplier for the target, and two may send it to and fro.
    if (const double leap = multiplier - before.choice.multiplier;
        elsewhere && std::exchange(last_leap, leap) * leap < 0)
      stride = std::sqrt(stride);
    const bool closer = face.norm < least_residual / 2;
    if (closer || elsewhere) least_residual = elsewhere ? infinity : face.norm;
    idle = learned || elsewhere || closer ? 0 : idle + (equal(known_.step, before.step) ? most_idle / 2 : 1);
  }
}

// The wall that a step has climbed may be decades higher than the gain that is at stake.
double BoxSolver::bend_from(const BoxPoint& point, double shift, const Request& request) {
  const double growth = straight_.squared_norm - origin_.squared_norm;
  update_model(shift);
  answer_ =
      search_.solve(point, request, std::abs(straight_.change + straight_.choice.multiplier * growth / 2));
  update_model();
  return std::sqrt(ball_.squared_norm(displaced(answer_.step, -1, straight_.step)));
}

// The straight step's residual is left out: it may move x far along the valley, and so up the wall again.
std::optional<double> BoxSolver::bend(Vec change, const Request& request) {
  if (!subspace_.hessian().factored()) return std::nullopt;
  const Ref<Vec> weighted = duplicate(change);
  subspace_.hessian().factors->weight(change, weighted);
  BoxPoint point = straight_;
  point.gradient = displaced(point.gradient, -1, model_.unsolved_face(point).residual);
  check(VecAXPY(point.gradient, 1, subspace_.explained(weighted)));
  check(VecAXPY(point.gradient, -1, subspace_.low_rank()->times(answer_.step)));
  return bend_from(point, 0, request);
}

double BoxSolver::correct(Vec gradient, double shift, const Request& request) {
  BoxPoint point = answer_;
  point.gradient = gradient;
  return bend_from(point, shift, request);
}

}  // namespace ivanov
