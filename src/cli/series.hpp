// `ivanov solve -series`: one run for each of several data sets.
#pragma once

#include <functional>

#include "ivanov/program.hpp"

namespace ivanov {

/// Calls `solve` with each index in turn, until a run is interrupted. Each output file then has the number of
/// its data set, from 1, before its extension. Returns the worst exit status.
int solve_series(Program& program, int count, const std::function<int(int index)>& solve);

}  // namespace ivanov
