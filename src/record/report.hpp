// What a run prints when asked to. Rank 0 prints.
#pragma once

#include <string>

#include "ivanov/summary.hpp"

namespace ivanov {

/// Messages name options and C++ members. While this lives, notices and a run's message use a front end's
/// names.
class IVANOV_API Phrasing {
 public:
  using Rewrite = std::string (*)(const std::string&);
  explicit Phrasing(Rewrite rewrite);
  Phrasing(const Phrasing&) = delete;
  Phrasing& operator=(const Phrasing&) = delete;
  ~Phrasing();

  static std::string of(const std::string& message);

 private:
  Rewrite before_;
};

void print(MPI_Comm comm, const std::string& lines);

/// What the user must hear even unasked. It goes to the standard error.
void print_notice(MPI_Comm comm, const std::string& sentence);

std::string monitor_heading();
/// A negative step stands for a candidate within a subproblem.
std::string monitor_line(const Step& step);
std::string reason_line(const Summary& summary);
/// The result in a few lines.
IVANOV_API std::string result_lines(const Summary& summary);
std::string derivative_lines(const DerivativeReport& report);

}  // namespace ivanov
