// A Tao's callbacks as a Problem.
#pragma once

#include <petsctao.h>

#include "ivanov/problem.hpp"

namespace ivanov {

/// Sets the model and data, or the objective. Throws for what the solver cannot honour.
/// The gradient at the latest accepted point is left in the Tao.
void take_callbacks(Tao tao, Problem& problem);

}  // namespace ivanov
