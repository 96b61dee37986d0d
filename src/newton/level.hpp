// One problem, with all that is counted on it.
#pragma once

#include <optional>
#include <string>

#include "newton/recycling.hpp"

namespace ivanov {

struct Level {
  /// `like` lays out x. Checks the problem. Collective.
  Level(const Problem& definition, const Options& options, Vec like, const std::string& prefix, Poll poll);

  /// prior + offset, exactly on the bounds that the offset is on.
  Ref<Vec> point(Vec offset) const;
  /// x - prior, for the x clamped to the box.
  Ref<Vec> offset(Vec x) const;
  Ref<Vec> clamped(Vec x) const { return offsets ? evaluator.box()->clamped(x) : Ref<Vec>(x); }
  /// offset + length direction, clamped to the box.
  Ref<Vec> moved(Vec offset, double length, Vec direction) const;
  /// An offset of the box, drawn into the ball if it lies outside.
  Ref<Vec> confined(Ref<Vec> offset, double squared_radius);
  /// Whether there is a box or a null space.
  bool constrained() const { return offsets || !metric.null_space().empty(); }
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
  /// The bounds on an offset, if there are any.
  std::optional<Box> offsets;
  /// The offset in the box that is nearest to the prior. Null if that is the prior itself.
  Ref<Vec> nearest;
  double least_squared_norm = 0;  ///< Its |d|^2.
  /// What the subproblems add, and whatever a checkpoint carried over.
  Counts other_counts;
  /// Whether the level has converged, and its model still holds the solution.
  bool holds_solution = false;
};

}  // namespace ivanov
