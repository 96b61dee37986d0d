// Globalised Newton steps on one level.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "newton/local_model.hpp"
#include "newton/quasi_newton.hpp"
#include "newton/scaled_model.hpp"

namespace ivanov {

/// Gauss-Newton has stopped making headway when a step gains less than this share of the misfit.
constexpr double slow_gain = 0.2;

class Newton {
 public:
  explicit Newton(Position& position);

  /// A step inside the ball, damped about the iterate until the misfit falls.
  Outcome ball_step(double squared_radius);
  /// A step whose multiplier `request` sets, shortened until r + lambda/2 |d|^2 falls. The subproblem is
  /// solved to at most `looseness` times lambda |d|. With `may_settle`, evidence can take the step's place.
  Outcome penalty_step(const Request& request, double looseness, bool may_settle);
  /// For when steps in this ball gain nothing: looks for evidence with all care. If there is none, returns
  /// sentences that say what the model still promises.
  std::optional<std::string> settle(double squared_radius);

  /// The model for looking ahead without moving. It has a cache, whatever the subproblem solver.
  LocalModel& surveyor();

  void set_preconditioner(Preconditioner preconditioner) {
    model_.preconditioner = std::move(preconditioner);
  }
  bool preconditioned() const { return static_cast<bool>(model_.preconditioner); }
  /// Goes on from a coarser level's solution, which had this multiplier.
  void inherit(double multiplier);
  /// That of the last step taken, or zero.
  double multiplier() const { return model_.expected_multiplier; }
  /// Whether the next step uses exact curvature, or the misfit's safe one.
  bool near_target() const { return near_target_; }
  void set_near_target(bool near) { near_target_ = near; }
  /// The longest step in a ball that the model is trusted for. Zero for no limit.
  double max_length() const { return model_.trusted_length; }
  void set_max_length(double length);
  /// Asks an inexact model for exact products, or else for more digits, and trusts it afresh. False if there
  /// are no more to ask for.
  bool tighten();

  /// See LocalModel::surrender. No step may follow.
  std::unique_ptr<FactoredSketch> surrender() { return model_.surrender(); }

  void transfer(Memo& state);

 private:
  /// A point that has been tried. The misfit is infinite if the model refuses it.
  struct Trial {
    Ref<Vec> offset;
    double misfit = infinity;
  };

  Curvature choose_curvature() const;
  /// Nothing if there are second derivatives, or if it could not move.
  std::optional<Outcome> quasi_newton_step(const Request& request, double looseness);
  /// Anchors the model, with recycled products if they serve, and sets the outcome's step to that of `solve`.
  void propose(StepModel& model, Curvature curvature, const std::function<ModelStep()>& solve,
               Outcome& outcome);
  /// Whether a step that could not move is worth another try, with exact products.
  bool retries_exactly(const Outcome& outcome);
  ScaledModel* scaled_model(double squared_radius);
  bool proves(StepModel& model, const ModelStep& step, double squared_radius, bool stuck);
  Trial evaluate(const Ref<Vec>& offset);
  Trial bent(StepModel& model, const ModelStep& step, Trial trial, double squared_radius);
  double slack(const StepModel& model, const ModelStep& step) const;
  void take(const Trial& trial, Outcome& outcome);

  Position& position_;
  Level& level_;
  const Options& options_;
  LocalModel model_;
  std::optional<LocalModel> surveyor_;
  InnerProduct identity_;
  std::optional<ScaledModel> scaled_;
  std::optional<QuasiNewton> quasi_newton_;
  bool near_target_ = false;
};

}  // namespace ivanov
