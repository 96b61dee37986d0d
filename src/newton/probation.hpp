// Whether a model's second derivatives earn their place in the steps.
#pragma once

#include <limits>
#include <utility>

#include "record/memo.hpp"

namespace ivanov {

/// Near a minimiser they cut the residual fast. Beside the floor of a curved valley, they add a curvature
/// along it that keeps each step short, and Gauss-Newton's steps with their corrections go far further.
class Probation {
 public:
  bool admits() const { return barred_ == 0; }
  /// Admits them at once. Returns whether they were barred.
  bool lift() { return std::exchange(barred_, 0) > 0; }

  /// Hears of each step taken, and of the residuals before and after it.
  void note(bool second_derivatives, double before, double after) {
    if (barred_ > 0) --barred_;
    if (!second_derivatives) return;
    if (taken_++ == 0) first_residual_ = before;
    if (taken_ < steps) return;
    taken_ = 0;
    if (after <= least_fall * first_residual_) return;
    barred_ = next_bar_;
    if (next_bar_ < std::numeric_limits<int>::max() / 2) next_bar_ *= 2;
  }

  void transfer(Memo& state) {
    state("probation_taken", taken_);
    state("probation_residual", first_residual_);
    state("probation_barred", barred_);
    state("probation_next", next_bar_);
  }

 private:
  // So many steps must cut the residual to this share.
  static constexpr int steps = 3;
  static constexpr double least_fall = 0.125;

  int taken_ = 0;
  double first_residual_ = 0;
  int barred_ = 0;  ///< The steps that Gauss-Newton still has to itself. Each failure doubles them.
  int next_bar_ = 16;
};

}  // namespace ivanov
