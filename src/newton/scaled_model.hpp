// Steps for a fit of a few parameters, far inside its ball.
#pragma once

#include "newton/step_model.hpp"

namespace ivanov {

/// Where the ball does not bind, its metric says nothing of how far each parameter may move. This model
/// measures a step s by |D s| instead, where D holds the largest norms that the Jacobian's columns have had,
/// as in More's method. Its steps and its evidence do not depend on the parameters' units. It knows no ball.
class ScaledModel : public StepModel {
 public:
  /// Whether the problem is of this kind, and its point lies far inside this ball.
  static bool suits(const Position& position, double squared_radius);

  /// `identity` must be the plain inner product, and outlive the model.
  ScaledModel(Position& position, InnerProduct& identity);

  void anchor(Curvature curvature) override;
  ModelStep solve_in_ball(double squared_radius, double max_length, bool retry) override;
  Gauge gauge(double squared_radius) const override;
  Ref<Vec> step() override { return unscaled(StepModel::step()); }

 private:
  void measure_columns();
  /// D^-1 v
  Ref<Vec> unscaled(Vec vector) const;

  Ref<Vec> largest_;  ///< The columns' largest norms, which may be zero.
  Ref<Vec> scale_;    ///< D
  double extent_ = 0;
};

}  // namespace ivanov
