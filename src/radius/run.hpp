// The run on one level: what the rules for the radius share.
#pragma once

#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "newton/newton.hpp"
#include "radius/goal.hpp"

namespace ivanov {

/// Thrown on every rank to end a level for a cause that is no finding: a limit, or a request.
struct Stop {
  Reason reason;
  std::string detail = {};
};

class Run {
 public:
  /// Steps are entered in `history`, and minimisers at a radius in `points`.
  Run(Level& on_level, int level_index, std::optional<double> delta, const Options& with_options,
      const std::string& prefix, std::vector<Step>& history, std::vector<CurvePoint>& points);

  const Iterate& current() const { return position.current(); }
  /// The point to return if the run does not converge. Its offset is null if there has been none.
  const Iterate& best() const { return best_; }
  Window window() const { return goal.window(); }
  int steps() const { return steps_; }
  double first_misfit() const { return history_.empty() ? 0 : std::abs(history_.front().misfit); }
  double least_misfit() const { return least_misfit_; }
  /// Whether the model is the misfit itself, and its subspace shows the whole way to a window that is known.
  bool exact() const {
    return level.evaluator.quadratic() && !goal.eta_pending() && !newton.preconditioned();
  }
  /// Puts another window in the stated one's place, or none.
  void redirect(std::optional<Window> window);

  /// Takes the data with a flag of one for the outliers.
  void flag_outliers(Vec flags);
  /// Takes the noise level of counts from the current fit. Returns whether it has moved.
  bool restate_level();
  /// Forgets the best point and the least misfit, as the misfit or the goal has changed.
  void start_afresh();

  /// Starts at `offset`, or at the centre if that is null or refused.
  void start(Vec offset);
  /// The same, but the centre takes the guess's place if it fits, or if the misfit is convex and it fits
  /// better.
  void start_from_guess(Vec offset);
  /// Whether the centre fits the data, in which case it is now the current point. Looks only once. A current
  /// point in the null space also counts.
  bool prior_fits();
  /// Scales the current point into the ball if it lies outside.
  void enter_ball(double squared_radius);
  /// After a request to stop, moves to the best point that the subspace holds, if the model is exact.
  void salvage();
  /// Throws Stop if the run may not take another step.
  void check_budget() const;
  /// Throws Stop if a signal has come, or the time is up.
  void check_requests() const;
  /// Enters the current point in the history, and tells `after_step`.
  void record(const Outcome& outcome);
  /// Takes a step that no subproblem proposed, out of a saddle or off a plateau.
  void jump_to(Vec offset);
  /// Enters the current point in the curve, and returns the entry.
  CurvePoint& add_curve_point();

  void transfer(Memo& state);

  Level& level;
  const Options& options;
  Position position;
  Newton newton;
  Goal goal;
  std::vector<CurvePoint>& curve;
  std::function<void(const Outcome&)> after_step;
  /// Asked between steps. If it is true, a rule that aims at a window pauses.
  std::function<bool()> wants_pause;

 private:
  void note_best();

  int index_;
  int steps_ = 0;
  std::vector<Step>& history_;
  Iterate best_;
  double least_misfit_ = infinity;
  bool prior_tested_ = false;
  Counts at_last_curve_point_;
};

}  // namespace ivanov
