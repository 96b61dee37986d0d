// The commands of the `ivanov` program.
#pragma once

#include "ivanov/program.hpp"

namespace ivanov {

int solve_command(Program& program);
int trs_command(Program& program);

/// Runs the command that the first argument names, and returns the exit status.
IVANOV_API int command_line(int argc, char** argv);

}  // namespace ivanov
