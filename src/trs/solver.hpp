// What the solvers of the subproblem have in common.
#pragma once

#include "trs/request.hpp"

namespace ivanov {

/// A solver works on the Hessian that its subspace holds.
class SubproblemSolver {
 public:
  virtual ~SubproblemSolver() = default;
  virtual void pose(const Anchor& anchor) = 0;
  virtual ModelStep solve(const Request& request) = 0;
  /// The step s of the last solve.
  virtual Ref<Vec> step() = 0;
};

}  // namespace ivanov
