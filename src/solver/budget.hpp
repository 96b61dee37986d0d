// How the memory is shared among the caches and the recycled spaces.
#pragma once

#include <string>

#include "solver/hierarchy.hpp"

namespace ivanov {

/// The most vectors in each cache, and in each recycled space, on any level.
struct Capacities {
  int cache = 0;
  int recycled = 0;
};

/// Throws if -ivanov_memory does not allow the smallest caches. Collective.
Capacities share_memory(const Hierarchy& levels, const Options& options, const std::string& prefix);

}  // namespace ivanov
