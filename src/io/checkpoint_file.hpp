// The HDF5 container of a checkpoint: a version, a text, a vector and a checksum. All calls are collective.
#pragma once

#include <functional>
#include <string>

#include "ivanov/core.hpp"

namespace ivanov {

/// Only rank 0's `state` is used.
void write_checkpoint(const std::string& path, const std::string& state, Vec offset);

/// `prepare` gets the state on every rank, and returns the vector to fill.
Ref<Vec> read_checkpoint(MPI_Comm comm, const std::string& path,
                         const std::function<Ref<Vec>(const std::string&)>& prepare);

}  // namespace ivanov
