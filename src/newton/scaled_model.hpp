// Steps for a fit of a few parameters, far inside its ball.
#pragma once

#include <memory>

#include "newton/local_model.hpp"

namespace ivanov {

/// The plain norm, and a subspace in it.
struct PlainSpace {
  PlainSpace(Vec like, int capacity)
      : plain_ball(std::make_shared<InnerProduct>(Metric(), like, "")),
        plain_subspace(plain_ball.metric, capacity) {}
  Ball plain_ball;
  Subspace plain_subspace;
};

/// Where the ball does not bind, its metric says nothing of how far each parameter may move. This model
/// measures a step s by |D s| instead, where D holds the largest norms that the Jacobian's columns have had,
/// as in More's method. Its steps and its tests do not depend on the parameters' units. It knows no ball.
class ScaledModel : PlainSpace, public LocalModel {
 public:
  /// Whether the problem is of this kind, and its point lies far inside this ball.
  static bool suits(const Position& position, double squared_radius);

  explicit ScaledModel(Position& position);

  void pose(Curvature curvature, Fidelity fidelity) override;
  ModelStep solve(Request request, double looseness) override;
  Ref<Vec> step() override { return unscaled(LocalModel::step()); }
  Gauge gauge(double squared_radius) const override;

 private:
  void measure_columns();
  /// D^-1 v
  Ref<Vec> unscaled(Vec vector) const;

  Ref<Vec> largest_;  ///< The columns' largest norms, which may be zero.
  double extent_ = 0;
};

}  // namespace ivanov
