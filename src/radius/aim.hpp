// Where on the path a run ends, once it is near its window.
#pragma once

#include "radius/guard.hpp"

namespace ivanov {

/// The variance of the noise in the misfit's units, for this noise level.
double noise_variance(const Level& level, double delta);

class Aiming {
 public:
  /// Only the finest level aims anywhere but at its window's middle. Refuses an aim that the misfit cannot
  /// have.
  Aiming(Run& run, Guard& guard, bool finest);

  /// Whether the current point is the one to choose the multiplier from.
  bool due() const;
  /// Whether the point that the rule has found is.
  bool due_at_end() const;
  /// Scans the path, and returns whether the goal has a new multiplier.
  bool review();
  /// Goes back to the window's middle. False if the goal is there.
  bool withdraw();
  /// Whether the goal could yet change.
  bool pending() const { return aim_ != Aim::middle && reviews_ == 0; }

  /// What the run follows now. It is never `automatic`.
  Aim aim() const { return run_.goal.multiplier() > 0 ? aim_ : Aim::middle; }
  /// Whether the user asked for an aim that the run has not followed.
  bool declined() const { return !held_ && aim() != aim_; }

  void transfer(Memo& state);

 private:
  bool trusts_level() const;
  /// Whether the likeliest multiplier has yet to be found again near its own solution.
  bool rechecks() const;
  bool choose(Scan& scan, const ModelStep& start);
  void aim_inside_window(Scan& scan, double middle, double variance);

  Run& run_;
  Guard& guard_;
  Aim aim_ = Aim::middle;
  bool held_;  ///< Whether the misfit must stay in the window.
  int reviews_ = 0;
  Ref<Vec> departure_;  ///< The offset at which the aim was chosen, if the way on from there may mislead.
  bool waits_ = false;  ///< Whether the guard has to look first.
};

}  // namespace ivanov
