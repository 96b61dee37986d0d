// A Tao's callbacks as a Problem.
#pragma once

#include <petsctao.h>

#include <string>

#include "ivanov/problem.hpp"

namespace ivanov {

/// Fills in the bounds, and the model or the objective. Throws for what cannot be honoured. Returns a
/// sentence if something stands in for a derivative that the program lacks. Each gradient of the misfit is
/// copied to `gradient`.
std::string take_callbacks(Tao tao, Problem& problem, Vec gradient);

}  // namespace ivanov
