// Weights that fit each group of data to its own noise level.
#pragma once

#include <string>
#include <vector>

#include "radius/scan.hpp"

namespace ivanov {

/// Each group's share of a noise level.
Coordinates group_levels(Evaluator& evaluator, Vec prediction, double delta);
/// The data in each that count.
Coordinates group_counts(const Evaluator& evaluator);

/// On the path of the present weights, each group would stop at a multiplier of its own. Its weight is
/// divided by that, and the run solves again for a fixed multiplier, until all would stop at the same one.
class Balance {
 public:
  /// Refuses a problem that cannot be balanced. Only the finest level is.
  Balance(Run& run, bool finest);

  bool active() const { return active_; }
  /// Whether the goal could yet change.
  bool pending() const { return active_ && !done_; }
  /// Looks from the point that the rule has found. Returns whether the weights or the multiplier have
  /// changed.
  bool review();
  /// The level of each group, as stated or as estimated. Empty before the first review.
  const Coordinates& levels() const { return levels_; }
  /// Sentences on what could not be done.
  const std::string& warning() const { return warning_; }

  void transfer(Memo& state);

 private:
  Coordinates misfits_at(Scan& scan, double multiplier);
  Coordinates parameters_at(Scan& scan, double multiplier);
  bool estimate_levels(Scan& scan, double multiplier);
  bool equalise(Scan& scan, double multiplier);
  void reweigh(const Coordinates& weights, double multiplier);

  Run& run_;
  bool active_;
  bool done_ = false;
  bool estimating_;
  int rounds_ = 0;
  Coordinates levels_;
  // Each group's misfit before the last change of the weights, and what that change promised.
  Coordinates before_;
  Coordinates promised_;
  Coordinates paces_;        ///< The share of the proposed change that each takes, with the sign of the last.
  std::vector<bool> fixed_;  ///< Whether its misfit has proved not to follow its weight.
  std::string warning_;
};

}  // namespace ivanov
