// The work on one level: a rule for the radius, its fallback, and the checks on what it finds.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "newton/second_order.hpp"
#include "solver/budget.hpp"
#include "solver/verdict.hpp"

namespace ivanov {

/// What a level takes over from the one below.
struct Heritage {
  std::optional<double> multiplier;  ///< If that level converged.
  double gradient_scale = 0;
  double eta = 0;
  double spent = 0;  ///< The most parameters that its fits spent.
};

/// The name of the rule that a level starts with.
std::string first_rule(const Options& options);

class Stage {
 public:
  enum class Start { cold, guess, checkpoint };

  /// Enters its steps and curve points in `summary`.
  Stage(const Hierarchy& levels, int index, const Options& options, const std::string& prefix,
        const Capacities& capacities, const Heritage& heritage, Summary& summary);

  /// Starts at `offset`, or at the centre if that is null.
  Ending solve(Ref<Vec> offset, Start start);
  void transfer(Memo& state);

  const Run& run() const { return run_; }
  /// See LocalModel::surrender.
  std::unique_ptr<FactoredSketch> surrender() { return run_.newton.surrender(); }
  const Guard& guard() const { return guard_; }
  /// Whether the run would end at the current point, were that stationary.
  bool at_final_radius() const;
  const char* method() const { return rule_->name(); }
  /// What -ivanov_certify found.
  const Examination& certificate() const { return certificate_; }
  /// The change in misfit when `point` moves to the next level.
  std::optional<double> change_on_next_level(const Iterate& point) const;

  /// Called after each step.
  std::function<void()> after_step;

 private:
  void use_rule(const std::string& name);
  Finding search();
  bool consult_guard(bool stuck);
  /// Moves to `lower`, unless it is null, and has the rule and the guard start afresh there.
  bool descends(Vec lower);
  void certify(const Examination& examination);
  void estimate_eta();
  bool measure_eta();

  const Hierarchy& levels_;
  int index_;
  const Options options_;
  const std::vector<Step>& history_;
  Run run_;
  Guard guard_;
  std::unique_ptr<Rule> rule_;
  Examination certificate_;
};

}  // namespace ivanov
