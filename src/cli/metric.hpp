// The metric that a program's options describe.
#pragma once

#include "cli/inputs.hpp"

namespace ivanov {

/// From -metric and -nullspace, or from -stiffness, -mass, -length and -smoothness. Else the identity.
Metric read_metric(Inputs& inputs, const Side& side);

}  // namespace ivanov
