// Bounds on the entries of a vector.
#pragma once

#include <optional>

#include "ivanov/problem.hpp"
#include "linalg/block.hpp"

namespace ivanov {

/// An entry is on its bound only if it equals it, so no margin hides a small value. A mask has entries of
/// zero and one. A missing bound is infinite.
struct Box {
  Ref<Vec> lower;
  Ref<Vec> upper;

  /// The bounds on v - origin.
  Box relative_to(Vec origin) const;
  Ref<Vec> clamped(Vec point) const;
  /// origin + length direction, clamped. A move to a bound of `relative_to(origin)` lands exactly on it.
  Ref<Vec> moved(Vec origin, double length, Vec direction) const;
  /// The weights nearest to these that keep origin + directions weights in the box, as the origin is. For a
  /// few directions. Collective.
  Coordinates nearest_weights(Vec origin, const Block& directions, Coordinates weights) const;

  /// The mask of the entries that are on no bound.
  Ref<Vec> inside(Vec point) const;
  /// The mask of the entries that no bound holds against a move along `sign` times the direction.
  Ref<Vec> unblocked(Vec point, double sign, Vec direction) const;
  /// The direction, with entries turned round or shortened so that the point can move `length` along it.
  Ref<Vec> inward(Vec point, double length, Vec direction) const;
};

/// Nothing if no bound of the problem is finite. Refuses an empty box. Collective.
std::optional<Box> box_of(const Problem& problem, Vec like);

}  // namespace ivanov
