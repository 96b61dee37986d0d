// The quadratic model of the misfit at the current point, and how well its subproblems are solved.
#pragma once

#include <optional>

#include "newton/optimality.hpp"
#include "petsc/event.hpp"
#include "trs/subproblem.hpp"

namespace ivanov {

/// Looseness for steps near a solution: the share of lambda |d| that a subproblem may leave of its residual.
constexpr double careful = 0.1;
/// An exact model's residual is the next point's, so it need only just meet the tolerance. Any other leaves
/// half of it to the model's error.
constexpr double exact_margin = 0.9;
/// A cap on the products of a subproblem keeps checkpoints coming. The next goes on from the same subspace if
/// the misfit is quadratic.
constexpr long products_of_a_step = 500;
/// A solve on which the verdict depends may take more.
constexpr long products_of_a_proof = 2000;

class LocalModel {
 public:
  /// In the level's own ball and subspace.
  LocalModel(Position& position, SubproblemType type)
      : LocalModel(position, position.ball, *position.level.subspace, type) {}
  virtual ~LocalModel() = default;

  /// Builds the model at the current point.
  virtual void pose(Curvature curvature, Fidelity fidelity);
  /// The same with exact products and no preconditioner. The subspace then grows along the largest
  /// curvatures first, and holds the path for larger multipliers too.
  void pose_plainly(Curvature curvature) { pose_with(hessian(curvature, Fidelity::exact), {}); }
  /// The same at the least cost in solves, for choices that prove nothing about x.
  void pose_cheaply(Curvature curvature);
  /// With a Hessian of the model at the current point.
  void pose_with(const Hessian& matrix, const Preconditioner& with);
  /// Solves to at most `looseness` times lambda |d|, with the request's limit on products or else a step's.
  virtual ModelStep solve(Request request, double looseness);
  /// Solves with the request's own tolerance and limit on products.
  ModelStep solve_as_asked(Request request);
  /// The last request again, for a shorter step. It does not call the model, which has moved on.
  ModelStep shorten(double max_length);
  /// The step of the last solve, as a change of x.
  virtual Ref<Vec> step() { return subproblem.step(); }
  /// Whether it was last built at the current point, and the multiplier of its last solve.
  bool posed_here() const { return posed_gradient_.get() == position_.gradient(); }
  double last_multiplier() const { return last_.min_multiplier; }
  /// Evaluator::duality_gap for that step.
  double duality_gap() { return level_.evaluator.duality_gap(curvature_, step()); }
  virtual Gauge gauge(double squared_radius) const;

  Subproblem subproblem;
  /// Optional. It starts from `expected_multiplier`.
  Preconditioner preconditioner;
  double expected_multiplier = 0;
  /// The longest step in a ball that the model is trusted for, in its own norm. Zero for no limit.
  double trusted_length = 0;

 protected:
  LocalModel(Position& position, const Ball& ball, Subspace& subspace, SubproblemType type);

  Position& position_;
  Level& level_;

 private:
  Hessian hessian(Curvature curvature, Fidelity fidelity);
  double forcing(const ModelStep& step, double looseness, double squared_radius) const;

  Subspace& subspace_;
  SubproblemType type_;
  Curvature curvature_ = Curvature::gauss_newton;
  bool recycled_ = false;
  Ref<Vec> posed_gradient_;
  Request last_;
  Event event_{"IvanovSubproblem"};
};

}  // namespace ivanov
