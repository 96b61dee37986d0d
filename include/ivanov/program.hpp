// The frame of a command-line program, as the examples use it. A host with its own main needs none of it.
#pragma once

#include "ivanov/solver.hpp"

namespace ivanov {

/// Runs on PETSC_COMM_WORLD. Every member is collective.
class IVANOV_API Program {
 public:
  /// Initialises PETSc and SLEPc unless the host has, runs `body`, and finalises what it initialised.
  /// Returns the body's status, or 2 after printing an error. Ctrl-C, SIGTERM and SIGUSR1 stop a solve
  /// cleanly.
  static int main(int argc, char** argv, const char* help, const std::function<int(Program&)>& body);

  /// The value of an option such as "-n", or `fallback`. A value below `least` is refused.
  long integer(const std::string& option, long fallback, long least) const;
  double real(const std::string& option, double fallback, double least) const;
  std::string text(const std::string& option, const std::string& fallback = "") const;

  /// Reads the solver's options, solves with progress lines, writes the files that -output,
  /// -output_fit, -output_data and -output_truth name, and prints the result.
  /// Returns the exit status: 0 if converged, and otherwise 1.
  int solve(const Problem& problem, Vec x, bool from_guess = false);
  int solve(const std::vector<Problem>& levels, Vec x);

  /// Set defaults here before `solve`. The command line overrides them.
  Solver solver;
  /// The result of the last `solve`.
  Summary summary;

 private:
  int run(const Problem& finest, Vec x, const std::function<Summary()>& solve);
};

}  // namespace ivanov
