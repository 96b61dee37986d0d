// The metric that a program's options describe.
#pragma once

#include "cli/inputs.hpp"
#include "ivanov/options.hpp"
#include "ivanov/problem.hpp"

namespace ivanov {

/// From -metric and -nullspace, or from -stiffness, -mass, -length and -smoothness. Else the identity.
Metric read_metric(Inputs& inputs, const Side& side);
/// The terms of a ball tv or l1, from -differences or on the grid of the side's arrays.
Differences read_differences(Inputs& inputs, Side& side, BallType ball);

}  // namespace ivanov
