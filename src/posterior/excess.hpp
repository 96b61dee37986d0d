// How much too high the variances of an approximate covariance C are, from random probes.
#pragma once

#include <cstdint>
#include <functional>
#include <utility>

#include "posterior/covariance.hpp"

namespace ivanov {

/// If the Hessian that C inverts lacks E, C is too high by at most C E C. So the square of C b estimates that
/// diagonal, for a random b of covariance E.
class Excess {
 public:
  /// `draw` gives samples of C. `tolerance` bounds the relative error of the deviation, in norm.
  Excess(std::function<Ref<Vec>(std::uint64_t)> draw, double tolerance)
      : draw_(std::move(draw)), tolerance_(tolerance) {}

  /// Hears that C has fallen.
  void changed() { fresh_ = false; }
  /// Asks for one C b after another. Returns null if they pass, and else the last.
  Ref<Vec> test(const std::function<Ref<Vec>()>& probe);
  /// A rough diagonal of C, or of an earlier one. Null before the first test.
  Vec variance() const { return variance_; }

 private:
  bool passes(Vec excess, int probes) const;

  std::function<Ref<Vec>(std::uint64_t)> draw_;
  double tolerance_;
  Ref<Vec> variance_;
  bool fresh_ = false;
};

}  // namespace ivanov
