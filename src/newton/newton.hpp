// Globalised Newton steps on one level.
#pragma once

#include "newton/local_model.hpp"

namespace ivanov {

struct Outcome {
  ModelStep model;
  bool moved = false;
  bool interior = false;  ///< No step was needed: the point minimises the misfit inside the ball.
  bool full_hessian = false;
  double fraction = 1;  ///< The share of the model's step that was taken.
  double decrease = 0;  ///< Of the misfit.
};

/// Looseness for steps near a solution: the share of lambda |d| that a subproblem may leave of its residual.
constexpr double careful = 0.1;
/// Gauss-Newton has stopped making headway when a step gains less than this share of the misfit.
constexpr double slow_gain = 0.2;

class Newton {
 public:
  explicit Newton(Position& position);

  /// A step inside the ball, damped about the iterate until the misfit falls.
  Outcome ball_step(double squared_radius);
  /// A step whose multiplier `request` sets, shortened until r + lambda/2 |d|^2 falls. The subproblem is
  /// solved to at most `looseness` times lambda |d|.
  Outcome penalty_step(const Request& request, double looseness);
  /// For a quadratic misfit: the solution of `request`, from the cache, without evaluating or moving.
  ModelStep predict(Request request);
  /// The offset that the last subproblem proposed.
  Ref<Vec> proposal() const { return displaced(position_.current().offset, 1, model_.step()); }

  /// Goes on from a coarser level's solution, which had this multiplier.
  void inherit(double multiplier);
  /// That of the last step taken, or zero.
  double multiplier() const { return multiplier_; }
  /// Whether the next step uses exact curvature, or the misfit's safe one.
  bool near_target() const { return near_target_; }
  void set_near_target(bool near) { near_target_ = near; }
  /// The longest step in a ball that the model is trusted for. Zero for no limit.
  double max_length() const { return max_length_; }
  void set_max_length(double length) { max_length_ = length; }
  /// Asks an inexact model for more digits, and trusts it afresh. False if there are no more to ask for.
  bool tighten();

  void transfer(State& state);

  /// Optional, for the subproblems.
  Preconditioner preconditioner;

 private:
  Curvature choose_curvature() const;
  bool at_interior_minimiser(const ModelStep& step) const;
  void take(Vec offset, double misfit, Outcome& outcome);

  Position& position_;
  Evaluator& evaluator_;
  const Options& options_;
  LocalModel model_;
  double multiplier_ = 0;
  double max_length_ = 0;
  bool near_target_ = false;
};

}  // namespace ivanov
