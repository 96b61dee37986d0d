// The problems of a hierarchy, each with all that is counted on it.
#pragma once

#include "solver/window.hpp"
#include "trs/engine.hpp"

namespace ivanov {

struct Level {
  /// `like` lays out x. Checks the problem. Collective.
  Level(const Problem& definition, const Options& options, Vec like, const std::string& prefix, Poll poll);

  /// prior + offset
  Ref<Vec> point(Vec offset) const;
  /// x - prior
  Ref<Vec> offset(Vec x) const;
  /// Of prior + offset, if the truth is known.
  std::optional<double> relative_error(Vec offset) const;
  Counts counts() const;

  const Problem& problem;
  Ref<Vec> layout;
  InnerProduct metric;
  Evaluator evaluator;
  std::optional<double> delta;
  /// What the subproblems add, and whatever a checkpoint carried over.
  Counts other_counts;
  /// Whether the level has converged, and its model still holds the solution.
  bool holds_solution = false;
};

/// The levels of `problems`, of which the finest is laid out like `x`, and the interpolations onto each.
class Hierarchy {
 public:
  Hierarchy(const std::vector<Problem>& problems, const Options& options, Vec x, const std::string& prefix,
            const Poll& poll);

  int size() const { return static_cast<int>(levels_.size()); }
  Level& operator[](int level) const { return *levels_[level]; }
  Level& finest() const { return *levels_.back(); }
  /// Carries x from `level` to the next.
  Ref<Vec> refine(int level, Vec x) const;
  /// M^-1 B, where B = M P M_c^-1 A_c M_c^-1 P^T M lifts the Gauss-Newton Hessian A_c of a coarser level,
  /// at its solution, by the interpolation P. It takes no solve on `level`. Empty if no level can serve.
  Product coarse_hessian(int level) const;

 private:
  std::vector<std::unique_ptr<Level>> levels_;
  std::vector<Ref<Mat>> interpolations_;
};

}  // namespace ivanov
