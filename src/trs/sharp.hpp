// The solver of the subproblem in a ball tv or l1, and in its box.
#pragma once

#include "ball/ball.hpp"
#include "subspace/subspace.hpp"
#include "trs/direction_space.hpp"
#include "trs/rough_hessian.hpp"
#include "trs/solver.hpp"

namespace ivanov {

/// Minimises the quadratic model of the misfit plus lambda R, by a few sweeps of a primal-dual Newton method.
/// A sweep replaces R by its quadratic model, which makes the ball an ellipsoid. It solves that subproblem
/// roughly on the free entries, and then searches along the projected step with R itself.
///
/// The sweeps also narrow R's smoothing, and move lambda towards what the request asks for.
class SharpSolver : public SubproblemSolver {
 public:
  SharpSolver(const Ball& ball, Subspace& subspace);

  /// `same_matrix` says whether the Hessian is that of the last call.
  void pose(const Anchor& anchor, bool same_matrix);
  void pose(const Anchor& anchor) override { pose(anchor, false); }
  /// With no products allowed, it only shortens its last step.
  ModelStep solve(const Request& request) override;
  Ref<Vec> step() override { return step_; }
  /// Those with the preconditioner.
  long solves() const { return hessian_.solves(); }

 private:
  /// The solution on the space of directions.
  struct Proposal {
    Coordinates weights;
    double multiplier = 0;
    bool on_target = false;
  };

  Ref<Vec> point() const { return ball_.moved(anchor_, 1, step_); }
  void adapt_damping(const Anchor& next);
  void repel_from_bounds(Vec point, Vec residual, Vec normal);
  double relative_residual(Vec residual, Vec normal) const;
  ModelStep describe(const Request& request) const;
  Proposal propose(const Request& request, Vec point, Vec normal) const;
  Proposal solve_ellipsoid(const Request& request, Vec point, Vec normal, Vec mask);
  double advance(Vec point, Vec direction, Vec image);
  void move(double share, Vec direction, Vec image);

  const Ball& ball_;
  Regulariser& regulariser_;
  RoughHessian hessian_;
  DirectionSpace space_;
  Ref<Vec> anchor_;
  Ref<Vec> anchor_gradient_;
  Regulariser::State anchor_state_;
  // The step so far, with the model's gradient and value there.
  Ref<Vec> step_;
  Ref<Vec> gradient_;
  double change_ = 0;
  double anchor_multiplier_ = 0;
  double multiplier_ = 0;
  double unmodelled_ = 0;  ///< The curvature that the model lacked along the last steps.
  bool on_target_ = false;
  bool jammed_ = false;
  double residual_ = infinity;  ///< Relative to lambda |R'|.
  double last_length_ = 1;      ///< The share of the last sweep's step that was taken.
};

}  // namespace ivanov
