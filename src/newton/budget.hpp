// How the memory is shared among the subspaces, the recycled bases, the trajectories and the metric's solver.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "newton/level.hpp"

namespace ivanov {

/// The most vectors in each subspace, and in each recycled basis, on any level.
struct Capacities {
  int cache = 0;
  int recycled = 0;
};

/// What one holder may take on each rank that the user has not asked for. Collective.
double spare_bytes(const Options& options, MPI_Comm comm);

/// Tells each model in time its share. Throws if -ivanov_memory does not allow the smallest subspaces.
/// Collective.
Capacities share_memory(const std::vector<std::shared_ptr<Level>>& levels, const Options& options,
                        const std::string& prefix);

}  // namespace ivanov
