// The run on one level: what the rules for the radius share.
#pragma once

#include "solver/newton.hpp"

namespace ivanov {

/// Thrown on every rank to end a level from wherever it has got to.
struct Stop {
  Reason reason;
  std::string detail;
};

class Run {
 public:
  Run(Level& on_level, const Options& with_options, const std::string& options_prefix, Progress& state,
      Summary& record);

  const Iterate& current() const { return newton.current(); }
  /// The point to return if the run does not converge. Its offset is null if there has been none.
  const Iterate& best() const { return best_; }
  Window window() const { return make_window(level.delta.value(), options, progress.eta); }

  /// Starts at `offset`, or at the prior if that is null or refused.
  void start(Vec offset);
  /// Whether the prior fits the data, in which case it is now the current point. Looks only once.
  bool prior_fits();
  /// Scales the current point into the ball if it lies outside.
  void enter_ball(double squared_radius);
  /// Throws Stop if the run may not take another step.
  void check_budget() const;
  /// Enters the current point in the history, and tells `after_step`.
  void record(const Outcome& outcome);
  /// Enters the current point in the curve, and returns the entry.
  CurvePoint& add_curve_point();

  Level& level;
  const Options& options;
  const std::string& prefix;
  Progress& progress;
  Summary& summary;
  Newton newton;
  std::function<void()> after_step;

 private:
  void note_best();

  Iterate best_;
  bool prior_tested_ = false;
  Counts at_last_curve_point_;
};

// The rules for the radius. Each returns why it ended, or throws Stop.
Reason solve_fixed(Run& run);
Reason solve_nested(Run& run);
/// Returns nothing if it stalls, and the nested rule should take over.
std::optional<Reason> solve_coupled(Run& run);
Reason solve_lcurve(Run& run);

/// Runs the rule that `progress.method` names, with its fallbacks and second-order checks.
Reason solve_level(Run& run);

}  // namespace ivanov
