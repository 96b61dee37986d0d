// One problem, with all that is known and counted on it.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "ball/ball.hpp"
#include "newton/ball_setup.hpp"
#include "newton/recycling.hpp"
#include "subspace/subspace.hpp"

namespace ivanov {

struct Level {
  /// `like` lays out x. Checks the problem. Collective.
  Level(Problem definition, const Options& options, Vec like, const std::string& prefix, Poll poll)
      : Level(set_up_ball(std::move(definition), options, like, prefix), options, like, prefix,
              std::move(poll)) {}
  Level(BallSetup setup, const Options& options, Vec like, const std::string& prefix, Poll poll);

  /// prior + offset, exactly on the bounds that the offset is on.
  Ref<Vec> point(Vec offset) const;
  /// x - prior, for the x clamped to the box.
  Ref<Vec> offset(Vec x) const { return ball.clamped(prior ? displaced(x, -1, prior) : copy_of(x)); }
  Ref<Vec> clamped(Vec x) const { return ball.box ? evaluator.box()->clamped(x) : Ref<Vec>(x); }
  /// Of prior + offset, if the truth is known.
  std::optional<double> relative_error(Vec offset) const;
  Counts counts() const;

  const Problem problem;
  Ref<Vec> layout;
  // The problem's, in vectors of the layout's type. Either may be null.
  Ref<Vec> prior;
  Ref<Vec> truth;
  Ball ball;
  Evaluator evaluator;
  Recycling recycling;
  /// What products have shown of the Hessian, from the first step on this level for as long as anyone needs
  /// it.
  std::shared_ptr<Subspace> subspace;
  /// What the subproblems add, and whatever a checkpoint carried over.
  Counts other_counts;
  /// Whether the level has converged, and its model still holds the solution.
  bool holds_solution = false;
};

}  // namespace ivanov
