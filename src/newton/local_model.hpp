// The quadratic model of the misfit in the ball's own metric, and how well its subproblems are solved.
#pragma once

#include <memory>

#include "newton/step_model.hpp"

namespace ivanov {

/// Looseness for steps near a solution: the share of lambda |d| that a subproblem may leave of its residual.
constexpr double careful = 0.1;

class LocalModel : public StepModel {
 public:
  LocalModel(Position& position, SubproblemType type);

  void anchor(Curvature curvature) override { anchor(curvature, Fidelity::exact); }
  void anchor(Curvature curvature, Fidelity fidelity);
  ModelStep solve_in_ball(double squared_radius, double max_length, bool retry) override;
  Gauge gauge(double squared_radius) const override;
  /// Solves to at most `looseness` times lambda |d|, with no fewer products than a step may take.
  ModelStep solve(Request request, double looseness);

  /// Builds the model with Gauss-Newton's curvature and no preconditioner, unless it is that already. The
  /// cache then grows along the largest curvatures first, and holds the path for larger multipliers too.
  void anchor_plainly();
  /// Solves with the request's own tolerance and limit on products.
  ModelStep solve_as_asked(const Request& request);
  Engine& engine() { return *engine_; }
  /// The engine's sketch, if it is that of Gauss-Newton's matrix at the current point.
  std::unique_ptr<FactoredSketch> surrender();

  /// Optional. It starts from `expected_multiplier`.
  Preconditioner preconditioner;
  double expected_multiplier = 0;

 private:
  void build(Curvature curvature, bool preconditioned, Fidelity fidelity = Fidelity::exact);
  Request completed(Request request, double looseness) const;
  double forcing(const ModelStep& step, double looseness, double squared_radius) const;

  SubproblemType type_;
  bool ever_anchored_ = false;
  bool recycled_ = false;
  long plain_version_ = -1;  ///< Of the position, if the last anchor was a plain one.
};

}  // namespace ivanov
