// Reading, checking and listing the solver's options.
#pragma once

#include <string>
#include <vector>

#include "ivanov/options.hpp"

namespace ivanov {

/// Overrides `options` from PETSc's database. If a value is bad, it throws and changes nothing.
IVANOV_API void read_options(const std::string& prefix, Options& options);
void validate(const Options& options, const std::string& prefix);
/// In the order of MisfitType.
IVANOV_API std::vector<std::string> misfit_names();
IVANOV_API std::vector<std::string> aim_names();
IVANOV_API std::vector<std::string> ball_names();
/// Without their prefix.
IVANOV_API std::vector<std::string> option_names();
/// A line for each option, with its value, and with what it means if `explain`.
std::string list_options(Options options, const std::string& prefix, bool explain);

}  // namespace ivanov
