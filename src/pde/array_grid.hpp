// An array of cells as a mesh.
#pragma once

#include <utility>
#include <vector>

#include "ivanov/problem.hpp"

namespace ivanov {

/// The stiffness and the mass matrix for vectors like this one, which hold an array of these sizes, fastest
/// index first. Its cells have this spacing along each axis. Collective.
IVANOV_API std::pair<Ref<Mat>, Ref<Mat>> array_matrices(Vec like, const std::vector<long>& sizes,
                                                        const std::vector<double>& spacing);

/// Forward differences along each axis of such an array, which are zero at its last cell, and the cells'
/// volumes. The array is in the natural order of `like`. Collective.
IVANOV_API Differences array_differences(Vec like, const std::vector<long>& sizes,
                                         const std::vector<double>& spacing);
/// The same on a uniform DMDA.
Differences grid_differences(DM grid);

}  // namespace ivanov
