// Solves that a sweep can skip. Where a PDE smooths in time, the right-hand sides of its steps soon lie in
// the span of those before them.
#pragma once

#include <cmath>
#include <deque>

#include "pde/operator.hpp"

namespace ivanov {

/// For one sweep. For each source it keeps orthonormal right-hand sides Q and their solutions Z, and solves
/// only for the part of a right-hand side that lies outside Q (Fischer 1998). Every member that is not const
/// is collective.
class Spans {
 public:
  /// Each holds at most `capacity` solutions. A `space` is enriched with them. Its matrices of the solves
  /// are numbered by their kind of step.
  Spans(Vec like, int sources, Index capacity, Space* space);

  /// As Operator::solve.
  bool solve(Operator& solver, int kind, const Batch& batch);
  /// Call at the end of the sweep.
  void finish();
  /// The relative error that the space made in the solutions, before it was enriched with them.
  double missed_share() const { return square_ > 0 ? std::sqrt(missed_square_ / square_) : 0; }

 private:
  struct Span {
    Block sides;
    Block solutions;
    Matrix use;  ///< The sum of c c^T over the right-hand sides Q c.
  };

  void empty(Span& span);

  std::deque<Span> spans_;
  MPI_Comm comm_;
  Index capacity_;
  Space* space_;
  int kind_ = -1;
  bool transpose_ = false;
  double square_ = 0;
  double missed_square_ = 0;
};

}  // namespace ivanov
