// The words that a program was started with: the slips among them, and the files that they name.
#pragma once

#include <string>
#include <vector>

#include "io/files.hpp"

namespace ivanov {

class CommandLine {
 public:
  /// Make it before any option is read. `help` names the program's options.
  CommandLine(int argc, char** argv, const std::string& help);

  // A program is `complete` if it has no options but `known`, the help's and the solver's, and takes no plain
  // words. Stray words and looser likenesses are then refused too.

  /// Refuses a dash that is no hyphen.
  void refuse_bad_words(std::vector<std::string> known, bool complete) const;
  /// Refuses an unread option that is nearly a known one. PETSc's options always pass.
  void refuse_slips(std::vector<std::string> known, bool complete) const;
  /// The files that exist and are named by any word but the values of `outputs`.
  std::vector<NamedPath> inputs(const std::vector<NamedPath>& outputs) const;

 private:
  std::vector<std::string> with_own(std::vector<std::string> known) const;

  std::vector<std::string> help_options_;
  /// Each option with its value, and each stray word with no option.
  std::vector<NamedPath> typed_;
  /// The same from PETSc's database, which also holds those of the environment and of files.
  std::vector<NamedPath> stored_;
};

/// Says which options nothing has read.
void warn_of_unread_options();

}  // namespace ivanov
