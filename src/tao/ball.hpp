// The prior and the metric of a program that cannot call ivanov/tao.h.
#pragma once

#include <petsctao.h>

#include <string>

#include "ivanov/problem.hpp"

namespace ivanov {

/// The files that -<prefix>ivanov_prior and -<prefix>ivanov_metric name. Either may be empty.
struct BallFiles {
  std::string prior;
  std::string metric;

  void read_options(const std::string& prefix);
};

/// Objects that are composed on the Tao replace the problem's prior and metric, and files replace both.
void take_ball(Tao tao, const BallFiles& files, Vec x, Problem& problem);

}  // namespace ivanov
