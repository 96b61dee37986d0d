// What a program does around its solve: it checks the command line and the outputs first, and writes them
// last.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cli/command_line.hpp"
#include "ivanov/program.hpp"

namespace ivanov {

inline constexpr const char* vector_outputs[] = {"-output",           "-output_fit",   "-output_data",
                                                 "-output_truth",     "-output_prior", "-output_sigma",
                                                 "-output_deviation", "-output_error", "-output_outliers"};

class Frame {
 public:
  explicit Frame(Program& program) : program_(program) {}

  void start(int argc, char** argv, const char* help);
  /// Reads the solver's options. See CommandLine::refuse_slips for the arguments. Touches no existing file.
  void check(bool complete, std::vector<std::string> known = {});

  void add(const std::string& path, std::function<void()> write);
  /// Writes these and the program's own outputs, so that a full disk under one loses no other. Then throws
  /// the first error.
  void write();

 private:
  void check_outputs();

  Program& program_;
  std::vector<Program::Output> writes_;
};

}  // namespace ivanov
