// What the commands of `ivanov` take from their command line.
#pragma once

#include "ivanov/io.hpp"
#include "ivanov/program.hpp"

namespace ivanov {

/// Finds what is wrong with the options before any file is read.
void check_options(Program& program);

/// Reads the file that the option -<name> names, and notes its path for the summary.
class Files {
 public:
  explicit Files(Program& program);

  Ref<Mat> matrix(const std::string& name);
  /// A vector laid out like `like`. `owner` says where that size comes from.
  Ref<Vec> vector(const std::string& name, Vec like, const std::string& owner);
  /// Null if the option is not given.
  Ref<Vec> vector_or_number(const std::string& name, Vec like, const std::string& owner);
  /// The identity if -metric is not given.
  Metric metric(Vec x, const std::string& owner);

  const std::string& path(const std::string& name);
  /// The option with its value, for messages.
  std::string shown(const std::string& name);

 private:
  Program& program_;
  std::map<std::string, std::string>& labels_;
  ReadOptions options_;
};

}  // namespace ivanov
