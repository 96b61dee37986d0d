// The derivative check of a time step's own callbacks.
#pragma once

#include <vector>

#include "time/sweeps.hpp"

namespace ivanov {

/// Tests the initial state, a few steps along the trajectory at x, and the promises about the matrices. x
/// moves along `direction`. It overwrites the PDE's matrices. Collective.
std::vector<DerivativeTest> check_transient(Sweeps& sweeps, Vec x, Vec direction, double accuracy);

}  // namespace ivanov
