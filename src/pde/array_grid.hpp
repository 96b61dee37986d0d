// An array of cells as a mesh.
#pragma once

#include <utility>
#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// The stiffness and the mass matrix for vectors like this one, which hold an array of these sizes, fastest
/// index first. Its cells have this spacing along each axis. Collective.
IVANOV_API std::pair<Ref<Mat>, Ref<Mat>> array_matrices(Vec like, const std::vector<long>& sizes,
                                                        const std::vector<double>& spacing);

}  // namespace ivanov
