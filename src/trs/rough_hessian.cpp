#include "trs/rough_hessian.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>

namespace ivanov {
namespace {

/// From this rank on, G grows only while its pace would let a full subspace hold this share of the trace.
constexpr Index trial_rank = 32;
constexpr double held_share = 0.9;
/// Factors serve for multipliers within this ratio of their own.
constexpr double stale_ratio = 3;
/// After a change of A, a direction is new to G if G lacks this share of its curvature.
constexpr double new_share = 0.3;

}  // namespace

RoughHessian::RoughHessian(Subspace& subspace, TermMatrix& matrix)
    : subspace_(subspace),
      matrix_(matrix),
      columns_(subspace.metric().like()),
      directions_(subspace.metric().like()),
      images_(subspace.metric().like()) {}

void RoughHessian::learn() {
  if (phase_ != Phase::waiting) return;
  phase_ = Phase::learning;
  inherits_ = true;
}

Ref<Vec> RoughHessian::product(Vec direction) {
  ++products_;
  Ref<Vec> image = duplicate(direction);
  subspace_.hessian().product(direction, image);
  if (!std::isfinite(norm(image))) throw NotFinite("a product holds NaN or Inf");
  if (phase_ == Phase::learning && probe_ && 2 * directions_.count() < subspace_.capacity()) {
    directions_.append(direction);
    images_.append(image);
  }
  check(VecAXPY(image, damping, matrix_.unitless(direction)));
  return image;
}

void RoughHessian::probe(Vec mask) {
  Ref<Vec> random = duplicate(subspace_.metric().like());
  fill_normal(random, 33);
  if (mask && sum(mask) > 0) random = masked(random, mask);
  check(VecNormalize(random, nullptr));
  if (matrix_.scales) random = masked(random, matrix_.scales);
  mean_ = std::abs(dot(random, product(random)));
  sigma_ = mean_;
  probe_ = random;
}

// The symmetric update of rank one gives Nystrom's approximation. Where an old G holds most of the curvature,
// its error could make that update huge, and BFGS's takes its place.
void RoughHessian::update(Vec direction, Vec image) {
  const double curvature = dot(direction, image);
  if (!(curvature > 0)) return;
  const Coordinates known = columns_.dots(direction);
  const double lacked = curvature - known.squaredNorm();
  const Ref<Vec> column = copy_of(image);
  if (lacked > (stale_ ? new_share : std::sqrt(epsilon)) * curvature &&
      columns_.count() < subspace_.final_capacity()) {
    columns_.accumulate(-1, known, column);
    return columns_.append(column, 1 / std::sqrt(lacked));
  }
  if (!stale_ || known.norm() == 0) return;
  check(VecScale(column, 1 / std::sqrt(curvature)));
  const Coordinates unit = known.normalized();
  columns_.accumulate(-1, unit, column);
  for (Index j = 0; j < unit.size(); ++j) columns_.add(j, unit[j], column);
}

void RoughHessian::take_in_pairs() {
  if (std::exchange(inherits_, false) && subspace_.low_rank() && subspace_.hessian().factored())
    columns_ = Block(subspace_.low_rank()->columns);
  if (directions_.count() == 0) return;
  for (Index j = 0; j < directions_.count(); ++j) update(directions_.vector(j), images_.vector(j));
  directions_.resize(0);
  images_.resize(0);
  const double held = columns_.dots(probe_).squaredNorm();
  const auto rank = static_cast<double>(columns_.count());
  // The probe's curvature is that of the first A.
  if (stale_) return;
  sigma_ = std::max(std::abs(mean_ - held), 1e3 * epsilon * mean_);
  if (rank < trial_rank ||
      held * static_cast<double>(subspace_.final_capacity()) >= held_share * mean_ * rank)
    return;
  phase_ = Phase::given_up;
  sigma_ = mean_;
  columns_.resize(0);
  for (Block* block : {&columns_, &directions_, &images_}) block->release();
}

double RoughHessian::square(Vec vector) const {
  return (sigma_ + damping) * dot(vector, matrix_.unitless(vector)) + columns_.dots(vector).squaredNorm();
}

/// G^T S^-1 G, for the matrix S that has just been factored.
Matrix RoughHessian::capacitance(Vec mask) {
  if (matrix_.diagonal()) return columns_.gram(matrix_.solved(mask ? Ref<Vec>(mask) : ones_like(probe_)));
  Matrix gram(columns_.count(), columns_.count());
  for (Index j = 0; j < gram.cols(); ++j) {
    gram.col(j) = columns_.dots(matrix_.solved(columns_.vector(j)), j);
  }
  solves_ += gram.cols();
  return gram.selfadjointView<Eigen::Lower>();
}

void RoughHessian::factor(Vec mask, double multiplier) {
  if (!probe_) probe(mask);
  take_in_pairs();
  matrix_.factor(mask, (sigma_ + damping) / multiplier);
  if (const Index rank = columns_.count(); rank > 0)
    capacitance_ = Lu(capacitance(mask) + multiplier * Matrix::Identity(rank, rank));
}

// Woodbury's formula.
Ref<Vec> RoughHessian::solved(Vec right_side) {
  ++solves_;
  Ref<Vec> first = matrix_.solved(right_side);
  if (columns_.count() == 0) return first;
  ++solves_;
  const Ref<Vec> rest = copy_of(right_side);
  columns_.accumulate(-1, capacitance_.solve(columns_.dots(first)), rest);
  return matrix_.solved(rest);
}

Preconditioner make_shifted_preconditioner(const Ball& ball, Subspace& subspace,
                                           const std::function<void()>& count) {
  const auto hessian = std::make_shared<RoughHessian>(subspace, ball.regulariser->matrix);
  return [&ball, hessian, count, factored = 0.0](Vec vector, double shift) mutable {
    if (!(shift < stale_ratio * factored && factored < stale_ratio * shift)) {
      ball.regulariser->flatten();
      hessian->factor(nullptr, factored = shift);
    }
    count();
    check(VecCopy(hessian->solved(ball.metric.image(vector)), vector));
  };
}

}  // namespace ivanov
