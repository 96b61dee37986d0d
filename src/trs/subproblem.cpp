#include "trs/subproblem.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace ivanov {

Subproblem::Subproblem(const Ball& ball, Subspace& subspace, SubproblemType type, const std::string& prefix)
    : ball_(ball), subspace_(subspace) {
  type == SubproblemType::classic ? void(classic_.emplace(subspace, prefix))
                                  : void(krylov_.emplace(subspace, prefix));
  if (ball.box) boxed_.emplace(ball, subspace);
}

void Subproblem::pose(const Hessian& hessian, const Anchor& anchor) {
  const bool same_matrix = subspace_.hold(hessian);
  if (ball_.sharp()) {
    solver_ = sharp_ ? &*sharp_ : &sharp_.emplace(ball_, subspace_);
    return sharp_->pose(anchor, same_matrix);
  }
  // A step often follows a look along the path from the same point, which has done its work.
  const bool same_anchor = anchor.gradient.get() == anchor_.gradient.get();
  anchor_ = anchor;
  if (same_matrix && same_anchor && in_box()) return;
  bool held = subspace_.low_rank();
  if (ball_.box && !held) {
    const Ref<Vec> point = anchor.point ? anchor.point : duplicate(anchor.gradient);
    held = ball_.free_entries(point, displaced(anchor.gradient, anchor.multiplier, ball_.normal(point)));
  }
  solver_ = held ? &*boxed_ : classic_ ? static_cast<SubproblemSolver*>(&*classic_) : &*krylov_;
  solver_->pose(anchor);
}

bool Subproblem::leaves_box() {
  const Ref<Vec> point = anchor_.point ? displaced(anchor_.point, 1, krylov_->step()) : krylov_->step();
  return !equal(ball_.clamped(point), point);
}

// A look at the box costs a pass over the subspace, so it is taken whenever the products have doubled.
ModelStep Subproblem::solve_heeding_box(Request request) {
  const long limit = subspace_.products() + request.max_products;
  for (Request part = request; !in_box();) {
    part.max_products = std::min<long>(limit - subspace_.products(), std::max<Index>(subspace_.applied(), 2));
    const ModelStep step = krylov_->solve(part);
    if (leaves_box()) {
      std::vector<Ref<Vec>> directions = krylov_->leading_directions(BoxSearch::kept_directions);
      directions.push_back(krylov_->step());
      boxed_->take_over(anchor_, step, directions);
      solver_ = &*boxed_;
    } else if (step.converged || subspace_.products() >= limit || request.interrupted()) {
      return step;
    }
  }
  request.max_products = std::max(0L, limit - subspace_.products());
  return boxed_->solve(request);
}

// The null space follows each move, which may make the step far longer than the part that the solver limits.
// More damping shortens it, and still takes the large curvatures and the null space's own step in full.
double Subproblem::damp_further(ModelStep& step, Request& request) {
  constexpr int most_rounds = 4;
  constexpr double margin = 0.9;  // The whole step does not shrink in proportion.
  const double allowed = request.max_length;
  double length = whole_length();
  const auto too_long = [&] { return length > allowed && step.length > 0; };
  const auto solve_within = [&](double limit) {
    request.max_length = limit;
    request.max_products = 0;
    step = solver_->solve(request);
    length = whole_length();
  };
  for (int round = 0; round < most_rounds && too_long(); ++round)
    solve_within(margin * step.length * allowed / length);
  // The null space's own step is too long, so the damping has only cost the rest its share.
  if (too_long()) solve_within(allowed);
  return length;
}

/// Damping does not reach the null space's own step, and a solve in a box that is cut short may leave the
/// ball.
void Subproblem::shorten(ModelStep& step, double length, const Request& request) {
  const double squared_length = step.growth - 2 * step.anchor_slope;
  step.length = length;
  if (step.length > request.max_length) {
    share_ = request.max_length / step.length;
    step.damping += (1 / share_ - 1) * step.highest;
  }
  if (in_box() && step.squared_norm > request.squared_radius * (1 + 1e-12)) {
    const Ref<Vec> whole = solver_->step();
    share_ = std::min(
        share_, ball_.reach(anchor_.point ? anchor_.point : duplicate(whole), whole, request.squared_radius));
  }
  if (share_ == 1) return;
  step.change = share_ * (step.slope + share_ * (step.change - step.slope));
  for (double* linear : {&step.slope, &step.anchor_slope, &step.length}) *linear *= share_;
  step.squared_norm -= step.growth;
  step.growth = 2 * step.anchor_slope + share_ * share_ * squared_length;
  step.squared_norm += step.growth;
}

ModelStep Subproblem::solve(const Request& request) {
  share_ = 1;
  if (ball_.sharp()) return solver_->solve(request);
  ModelStep step = boxed_ ? solve_heeding_box(request) : solver_->solve(request);
  const bool seminorm = !ball_.metric.null_space().empty();
  Request damped = request;
  if (in_box() || seminorm) {
    const double length = seminorm && !classic_ ? damp_further(step, damped) : whole_length();
    shorten(step, length, request);
  }
  last_ = request.squared_radius < infinity ? request : request_at(step.multiplier);
  last_.max_length = damped.max_length;
  last_.convex = request.convex;
  return step;
}

Ref<Vec> Subproblem::step() { return share_ == 1 ? solver_->step() : scaled(share_, solver_->step()); }

std::optional<double> Subproblem::bend(Vec change) {
  return in_box() ? boxed_->bend(change, last_) : krylov_->bend(change, last_);
}

double Subproblem::correct(Vec gradient, double shift) {
  return in_box() ? boxed_->correct(gradient, shift, last_) : krylov_->correct(gradient, shift, last_);
}

Preconditioner make_preconditioner(const Product& product, InnerProduct& metric, int capacity,
                                   const std::string& prefix, const std::function<void(long, long)>& report) {
  Hessian hessian{product};
  hessian.solved = hessian.semidefinite = true;
  hessian.key = 1;
  const auto subspace = std::make_shared<Subspace>(metric, capacity);
  const auto solver = std::make_shared<KrylovSolver>(*subspace, prefix);
  return [=, &metric, used = false](Vec vector, double shift) mutable {
    if (!std::exchange(used, true)) subspace->forget();
    const double length = std::sqrt(metric.ball_squared_norm(vector));
    const long eigensolves = solver->eigensolves();
    const long restarts = subspace->restarts();
    subspace->hold(hessian);
    solver->pose({nullptr, nullptr, vector});
    Request request = request_at(shift);
    request.max_products = 100;
    request.tolerance = [&](const ModelStep&) { return length / 5; };
    solver->solve(request);
    check(VecCopy(solver->step(), vector));
    report(solver->eigensolves() - eigensolves, subspace->restarts() - restarts);
  };
}

}  // namespace ivanov
