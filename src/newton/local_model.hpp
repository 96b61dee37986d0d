// The quadratic model of the misfit at the current point, and how well its subproblems are solved.
#pragma once

#include "newton/position.hpp"

namespace ivanov {

class LocalModel {
 public:
  LocalModel(Position& position, SubproblemType type);

  /// Builds the model at the current point. The optional preconditioner starts from `expected_multiplier`.
  void anchor(Curvature curvature, const Preconditioner& preconditioner, double expected_multiplier);
  /// Whether the model is that at the current point.
  bool anchored() const { return version_ == position_.version(); }

  /// Fills in what the options and the engine decide, and the tolerance: at most `looseness` times lambda
  /// |d|.
  Request completed(Request request, double looseness) const;
  /// A solve that merely shortens the last step does not count as a new subproblem.
  ModelStep solve(const Request& request, bool counts_as_new);
  /// The step of the last solve.
  Vec step() const { return step_; }

 private:
  double forcing(const ModelStep& step, double looseness) const;

  Position& position_;
  Level& level_;
  SubproblemType type_;
  std::unique_ptr<Engine> engine_;
  EngineCounts counted_;
  Ref<Vec> step_;
  long version_ = -1;  ///< Of the position, at the last anchor.
  bool preconditioned_ = false;
  Event event_{"IvanovSubproblem"};
};

}  // namespace ivanov
