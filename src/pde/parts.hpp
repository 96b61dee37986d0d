// The derivative check of a PDE's own callbacks.
#pragma once

#include <vector>

#include "ivanov/pde.hpp"

namespace ivanov {

/// Tests the callbacks about a state. It overwrites the PDE's matrix. Collective.
/// x moves along `direction`. `sibling` is a source with the same operator.
std::vector<DerivativeTest> check_pde(const Pde& pde, const PdePoint& at, Vec direction, int sibling);

}  // namespace ivanov
