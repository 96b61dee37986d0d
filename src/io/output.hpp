// Streaming a distributed vector to a file through rank 0.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "io/hdf5.hpp"

namespace ivanov {

/// Whether `write_vector` knows the path's extension.
bool has_output_format(const std::string& path);

/// Calls `write` on rank 0 for each block of the vector, in natural order, with the index of its first entry.
void for_each_block(Vec vector,
                    const std::function<void(Index first, const std::vector<double>& values)>& write);

/// Replaces `path` by an HDF5 file with the vector as `dataset`. On rank 0, `describe` adds at most
/// `extra_bytes` to it.
void write_hdf5(const std::string& path, Vec vector, const std::string& dataset, const Extent& extent,
                Index extra_bytes, const std::function<void(Hdf5File&)>& describe);

}  // namespace ivanov
