// TAO's monitors and tests for convergence, after each step.
#pragma once

#include <optional>

#include "ivanov/options.hpp"
#include "ivanov/summary.hpp"
#include "tao/versions.hpp"

namespace ivanov {

class TaoProgress {
 public:
  /// `gradient` holds that of the misfit at each step. All must outlive this.
  TaoProgress(Tao tao, const Problem& problem, const Options& options, Vec gradient);

  /// Returns whether the run goes on. If not, the Tao has its reason.
  bool after_step(const Step& step, Vec x);

 private:
  double optimality(const Step& step, Vec x) const;
  TaoConvergedReason test(const Step& step, double residual) const;

  Tao tao_;
  const Problem& problem_;
  const Options& options_;
  Vec gradient_;
  TaoLimits limits_;
  std::optional<double> first_residual_;
};

}  // namespace ivanov
