// The time steps, and which of them have the same matrices.
#pragma once

#include <array>
#include <vector>

#include "ivanov/transient.hpp"

namespace ivanov {

/// A vector for each source. Those of a trajectory are shared, and never changed.
using States = std::vector<Ref<Vec>>;
/// At the end of a step, and one and two steps before.
using Window = std::array<States, 3>;

/// The window of the next step, whose end is not known yet.
inline Window shifted(const Window& window, int history) {
  return {States(), window[0], history == 2 ? window[1] : States()};
}

class Steps {
 public:
  /// Throws unless the times rise.
  explicit Steps(const Transient& pde);

  int count() const { return static_cast<int>(times_.size()) - 1; }
  /// How many states before it a step needs.
  int history() const { return history_; }
  const std::vector<double>& times() const { return times_; }
  /// Times that are closer than this are the same.
  double resolution() const { return resolution_; }
  StepPoint point(int step, int source, const Window& states, Vec x) const;

  /// Steps of one kind have the same matrices. The kinds are numbered from 0, as they first appear.
  int kind(int step) const { return kinds_[step]; }
  int kinds() const { return static_cast<int>(firsts_.size()); }
  int first_of(int kind) const { return firsts_[kind]; }

 private:
  std::vector<double> times_;
  int history_;
  double resolution_ = 0;
  std::vector<double> lengths_;
  std::vector<int> kinds_;
  std::vector<int> firsts_;
};

}  // namespace ivanov
