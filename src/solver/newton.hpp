// Globalised Newton steps on one level.
#pragma once

#include "solver/level.hpp"
#include "solver/progress.hpp"

namespace ivanov {

/// A point at which the misfit and its gradient g are finite. Its vectors never change.
struct Iterate {
  Ref<Vec> offset;  ///< d = x - prior
  Ref<Vec> prediction;
  double misfit = 0;
  double squared_norm = 0;   ///< |d|^2
  double multiplier = 0;     ///< The lambda >= 0 that makes |g + lambda M d| least.
  double residual_norm = 0;  ///< That least norm.
  double gradient_norm = 0;
};

struct Outcome {
  ModelStep model;
  bool moved = false;
  bool interior = false;  ///< No step was needed: the point minimises the misfit inside the ball.
  bool full_hessian = false;
  double fraction = 1;  ///< The share of the model's step that was taken.
  double decrease = 0;  ///< Of the misfit.
};

class Newton {
 public:
  Newton(Level& level, const Options& options, Progress& progress, const std::string& prefix);

  const Iterate& current() const { return current_; }
  /// Makes prior + offset the current point. Returns false, and stays, if the model refuses it.
  bool move_to(Vec offset);
  /// Has the model hold the current point again, after it was evaluated elsewhere.
  void return_to_current();
  bool model_holds_current() const { return level_.evaluator.counts().forward == evaluations_; }
  std::optional<double> value_at(Vec offset) { return level_.evaluator.value(level_.point(offset)); }

  /// Whether the current point minimises the misfit on its own sphere, to the tolerance.
  bool stationary() const;

  /// A step inside the ball, damped about the iterate until the misfit falls.
  Outcome ball_step(double squared_radius);
  /// A step whose multiplier `request` sets, shortened until r + lambda/2 |d|^2 falls. The subproblem is
  /// solved to at most `looseness` times lambda |d|.
  Outcome penalty_step(Request request, double looseness);
  /// For a quadratic misfit: the solution of `request`, from the cache, without evaluating or moving.
  ModelStep predict(Request request);
  /// The offset that the last subproblem proposed.
  Ref<Vec> proposal() const { return displaced(current_.offset, 1, step_); }

  /// Tells the model how accurate to be near a solution with this lambda and |d|^2.
  void set_accuracy(double multiplier, double squared_norm);
  /// Asks an inexact model for more digits. False if there are no more to ask for.
  bool tighten();

  /// Optional, for the subproblems.
  Preconditioner preconditioner;

 private:
  Curvature choose_curvature() const;
  void anchor(Curvature curvature);
  ModelStep solve(const Request& request, bool counts_as_new);
  Request completed(Request request) const;
  double rtol(double multiplier, double squared_norm) const;
  double forcing(const ModelStep& step, double looseness) const;
  bool at_interior_minimiser(const ModelStep& step) const;
  bool hides_negative_curvature();
  void accept(Vec offset, double misfit);
  void take(Vec offset, double misfit, Outcome& outcome);

  Level& level_;
  const Options& options_;
  const std::string& prefix_;
  Progress& progress_;
  std::unique_ptr<Engine> engine_;
  EngineCounts counted_;
  Iterate current_;
  Ref<Vec> residual_;  ///< M^-1 (g + lambda M d)
  Ref<Vec> step_;
  long evaluations_ = 0;  ///< Their count when the current point was accepted.
  double tightening_ = 1;
  bool anchored_ = false;  ///< Whether the engine's model is that at the current point.
  bool ever_anchored_ = false;
  Event event_{"IvanovSubproblem"};
};

}  // namespace ivanov
