// The tangent and adjoint sweeps of Galerkin's method on the recycled basis W, which take no solve.
#pragma once

#include <vector>

#include "time/forcing.hpp"

namespace ivanov {

/// The matrices that the space must hold: A_0 of each kind of step, then A_1 of each, and so on. Collective.
std::vector<Mat> matrices_of_steps(Sweeps& sweeps);

// As the members of Sweeps, for a prepared space. The initial state need not lie in it. Collective.
bool projected_tangent(Sweeps& sweeps, Space& space, Forcing& forcing, Vec v);
bool projected_adjoint(Sweeps& sweeps, Space& space, Forcing& forcing, Vec out);

}  // namespace ivanov
