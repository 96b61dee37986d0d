// What a step in a ball asks of its quadratic model.
#pragma once

#include <memory>
#include <optional>

#include "newton/evidence.hpp"
#include "petsc/event.hpp"

namespace ivanov {

class StepModel {
 public:
  virtual ~StepModel() = default;

  /// Builds the model at the current point.
  virtual void anchor(Curvature curvature) = 0;
  /// The step in the ball, damped to `max_length`. A retry may not call the model, which has moved on.
  virtual ModelStep solve_in_ball(double squared_radius, double max_length, bool retry) = 0;
  virtual Gauge gauge(double squared_radius) const = 0;

  /// The step of the last solve, as a change of x.
  virtual Ref<Vec> step();
  /// See Engine::bend.
  std::optional<double> bend(Vec change) { return engine_->bend(change); }

  /// The longest step that the model is trusted for, in its own norm. Zero for no limit.
  double trusted_length = 0;

 protected:
  StepModel(Position& position, InnerProduct& metric, SubproblemType type);

  /// The model's matrix, and what is known of it.
  Anchor matrix(Curvature curvature, Fidelity fidelity = Fidelity::exact) const;
  void set_anchor(const Anchor& anchor);
  /// Solves, and enters the work in the level's counts.
  ModelStep run(const Request& request);

  Position& position_;
  Level& level_;
  std::unique_ptr<Engine> engine_;

 private:
  EngineCounts counted_;
  Event event_{"IvanovSubproblem"};
};

}  // namespace ivanov
