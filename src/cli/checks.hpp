// What every program does with its command line and its output files.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace ivanov {

/// Refuses an -ivanov_ option that the solver does not know. Call it once they have been read.
void refuse_unknown_solver_options();

/// Runs every one of `writes`, so that a full disk under one file loses no other. Then throws the first
/// error.
void write_all(const std::vector<std::function<void()>>& writes);

}  // namespace ivanov
