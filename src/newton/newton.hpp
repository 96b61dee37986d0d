// Globalised Newton steps on one level.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "newton/probation.hpp"
#include "newton/quasi_newton.hpp"
#include "newton/scaled_model.hpp"

namespace ivanov {

/// Gauss-Newton has stopped making headway when a step gains less than this share of the misfit.
constexpr double slow_gain = 0.2;

class Newton {
 public:
  explicit Newton(Position& position);

  /// A step that lowers the merit: the misfit r if the request has a ball, and otherwise r + lambda/2 |d|^2,
  /// for the multiplier that the request leads to. A step that falls short is bent, and then damped about the
  /// iterate. The subproblem is solved to at most `looseness` times lambda |d|. With `may_settle`, a passed
  /// optimality test can take the step's place.
  Outcome step(const Request& request, double looseness = careful, bool may_settle = true);
  /// For when steps in this ball gain nothing: tests optimality with all care. If the point fails, returns
  /// sentences that say what the model still promises.
  std::optional<std::string> settle(double squared_radius);

  /// The model for looking along the path without moving. It has the default solver, whatever the steps have.
  LocalModel& scanner();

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

  void transfer(Memo& state);

 private:
  /// A point that has been tried. The misfit is infinite if the model refuses it.
  struct Trial {
    Ref<Vec> offset;
    double misfit = infinity;
    double rise = infinity;  ///< Of the merit.
    bool contracts = false;  ///< Whether a bend was short beside the step, and brought the merit down.
    double share = 1;        ///< Of the model's step.
    Ref<Vec> prediction = nullptr;
  };

  Curvature choose_curvature() const;
  LocalModel& model_for(double squared_radius, LocalModel& usual);
  ModelStep solve(LocalModel& model, Request request, double looseness);
  Outcome propose(LocalModel& model, const Request& request, double looseness);
  bool passes_test(LocalModel& model, const ModelStep& step, double squared_radius, bool stuck);
  double slack(const LocalModel& model, const ModelStep& step) const;
  Trial evaluate(Vec step, double squared_radius, double weight);
  double bend_step(LocalModel& model, const ModelStep& step, double excess);
  Trial bent_trial(LocalModel& model, const ModelStep& step, double squared_radius, double weight);
  Trial best_part(const Trial& trial, double squared_radius, double weight);
  void search(LocalModel& model, double squared_radius, Outcome& outcome);
  bool move_in_seminorm(Vec offset, const Outcome& outcome);
  void take(const Trial& trial, Outcome& outcome);

  Position& position_;
  Level& level_;
  const Options& options_;
  LocalModel model_;
  std::optional<LocalModel> scanner_;
  std::optional<ScaledModel> scaled_;
  std::optional<QuasiNewton> quasi_newton_;
  bool near_target_ = false;
  Probation probation_;
  // Those of the point before the current one.
  double last_misfit_ = infinity;
  double last_squared_norm_ = 0;
};

}  // namespace ivanov
