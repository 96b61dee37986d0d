// The work on one level: a rule for the radius, its fallback, and the checks on what it finds.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "newton/budget.hpp"
#include "radius/aim.hpp"
#include "radius/balance.hpp"
#include "solver/hierarchy.hpp"
#include "solver/scrutiny.hpp"
#include "solver/verdict.hpp"

namespace ivanov {

/// What a level takes over from the one below.
struct Heritage {
  std::optional<double> multiplier;  ///< If that level converged.
  double gradient_scale = 0;
  double eta = 0;
  double spent = 0;  ///< The most parameters that its fits spent.
};

/// The rule that a level starts with.
Method first_method(const Options& options);
/// As the summary has it.
const char* name(Method method);

class Stage {
 public:
  enum class Start { cold, guess, checkpoint };

  /// The level must have its subspace. Enters its steps and curve points in `summary`.
  Stage(const Hierarchy& levels, int index, const Options& options, const std::string& prefix,
        const Capacities& capacities, const Heritage& heritage, Summary& summary);

  /// Starts at `offset`, or at the centre if that is null.
  Ending solve(Ref<Vec> offset, Start start);
  void transfer(Memo& state);

  Run& run() { return run_; }
  const Run& run() const { return run_; }
  const Guard& guard() const { return guard_; }
  const Aiming& aiming() const { return aiming_; }
  const Balance& balance() const { return balance_; }
  /// Whether the run would end at the current point, were that stationary.
  bool at_final_radius() const;
  Method method() const { return method_; }
  /// What -ivanov_certify found.
  const Examination& certificate() const { return certificate_; }
  /// The change in misfit when `point` moves to the next level.
  std::optional<double> change_on_next_level(const Iterate& point) const;

  /// Called after each step.
  std::function<void()> after_step;

 private:
  void use_rule(Method method);
  void begin(Ref<Vec> offset, Start start);
  Finding follow_rule();
  Finding search();
  Ending stop(const Stop& request);

  // The steps of `search`. Each returns whether the rule has something new to go on from.
  bool leaves_flat_start();
  bool moves_window(const Finding& finding);
  bool takes_aim(const Finding& finding);
  bool reweighs_groups(const Finding& finding);
  bool withdraws_aim(const Finding& finding);
  bool leaves_saddle(const Scrutiny& scrutiny);
  bool leaves_plateau(const Finding& finding);
  bool gives_up_window(const Finding& finding);
  bool narrows_window(const Finding& finding);
  bool falls_back(const Finding& finding);
  bool sharpens_ball(Finding& finding);

  /// Whether no point so far has been low enough for the window.
  bool stuck() const { return run_.goal.has_window() && run_.least_misfit() > run_.window().upper; }
  bool consult_guard(bool stuck);
  /// Moves to `lower`, unless it is null, and has the rule and the guard start afresh there.
  bool descends(Vec lower);
  void estimate_eta(const Outcome& outcome);
  /// Whether a discretisation error may shift the window.
  bool has_own_error() const;
  void shift_window(double eta);
  bool measure_eta();

  const Hierarchy& levels_;
  int index_;
  const Options options_;
  Run run_;
  Guard guard_;
  Aiming aiming_;
  Balance balance_;
  bool screened_ = false;
  std::vector<double> misfits_;  ///< After each step, as the solver sees them.
  Method method_ = Method::fixed;
  std::unique_ptr<Rule> rule_;
  Examination certificate_;
};

}  // namespace ivanov
