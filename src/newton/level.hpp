// One problem, with all that is counted on it.
#pragma once

#include "newton/recycling.hpp"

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
  // The problem's, in vectors of the layout's type. Either may be null.
  Ref<Vec> prior;
  Ref<Vec> truth;
  InnerProduct metric;
  Evaluator evaluator;
  Recycling recycling;
  /// What the subproblems add, and whatever a checkpoint carried over.
  Counts other_counts;
  /// Whether the level has converged, and its model still holds the solution.
  bool holds_solution = false;
};

}  // namespace ivanov
