// A first recycled basis for sweeps in time, from the sensors alone.
//
// Weigh the adjoint states of one reading by z^k, k steps before it, and add them up. The sum solves
// (A_0 + z A_1 + z^2 A_2)^T p = -C^T w. With these sums in the basis, Galerkin's method has the sensors'
// transfer function at z exactly, for any right-hand side.
#pragma once

#include "time/sweeps.hpp"

namespace ivanov {

/// Enriches a prepared space by at most so many vectors, and as many solves. It does nothing for shells, or
/// where a solve fails. Collective.
void add_responses(Sweeps& sweeps, Space& space, Index most);

}  // namespace ivanov
