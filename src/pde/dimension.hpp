// What products with a matrix show of its mesh.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

/// Whether the mesh has three dimensions, and more than a few cells along each, where this state is large.
/// Collective.
bool is_solid(Mat matrix, Vec state);

}  // namespace ivanov
