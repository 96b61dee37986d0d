// The frame of a command-line program, as the examples use it. A host with its own main needs none of it.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "ivanov/io.hpp"
#include "ivanov/solver.hpp"

namespace ivanov {

class CommandLine;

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

  /// Reads the file that an option such as "-data" names, and prints how it was understood. The user's
  /// -data_column, -data_rows and the like override `options`.
  Ref<Vec> read_vector(const std::string& option, const ReadOptions& options = {});
  Ref<Mat> read_matrix(const std::string& option, const ReadOptions& options = {});
  /// One more file for `solve` to check before it starts, and to write with the others.
  void add_output(const std::string& option, const std::string& path, std::function<void()> write);

  /// Refuses stray words, options that look like slips, and outputs that cannot or must not be written. Call
  /// it before costly work, if the help names all your options and you take no plain words. Otherwise `solve`
  /// checks the outputs, and the spelling of its own options.
  void check_command_line();

  /// Reads the solver's options, solves with progress lines, writes the files that -output and
  /// -output_fit, _data, _truth, _prior, _sigma and _deviation name, and prints the result.
  /// Returns the exit status: 0 if converged, and otherwise 1.
  int solve(const Problem& problem, Vec x, bool from_guess = false);
  int solve(const std::vector<Problem>& levels, Vec x);

  /// Set defaults here before `solve`. The command line overrides them.
  Solver solver;
  /// The result of the last `solve`.
  Summary summary;
  /// The shapes in which the outputs are written, if they are arrays.
  ArrayLayout solution_layout = {};
  ArrayLayout data_layout = {};

 private:
  friend class Frame;
  struct Output {
    std::string option;
    std::string path;
    std::function<void()> write;
  };

  int run(const Problem& finest, Vec x, const std::function<Summary()>& solve);

  std::shared_ptr<const CommandLine> command_line_;
  std::vector<Output> outputs_;
};

}  // namespace ivanov
