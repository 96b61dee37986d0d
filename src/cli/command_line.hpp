// The words that a program was started with: the slips among them, and the files that they name.
#pragma once

#include "io/files.hpp"

namespace ivanov {

class CommandLine {
 public:
  /// Make it before any option is read. `help` names the program's options.
  CommandLine(int argc, char** argv, const std::string& help);

  /// Refuses an unread option that is nearly one of `known`, of the help's or of the solver's, and a dash
  /// that is no hyphen. If the program has no other options and takes no plain words, it is `complete`, and
  /// stray words and looser likenesses are refused too. PETSc's options always pass.
  void refuse_slips(std::vector<std::string> known, bool complete) const;
  /// The files that exist and are named by any word but the values of `outputs`.
  std::vector<NamedPath> inputs(const std::vector<NamedPath>& outputs) const;

 private:
  void refuse_bad_words(const std::vector<std::string>& known, bool complete) const;

  std::vector<std::string> help_options_;
  /// Each option with its value, and each stray word with no option.
  std::vector<NamedPath> typed_;
  /// The same from PETSc's database, which also holds those of the environment and of files.
  std::vector<NamedPath> stored_;
};

/// Says which options nothing has read.
void warn_of_unread_options();

}  // namespace ivanov
