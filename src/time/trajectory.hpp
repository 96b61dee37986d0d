// The states of all steps in either order, from as many as fit into memory. The others are computed again
// from checkpoints, on the binomial schedule of Griewank and Walther (2000).
#pragma once

#include <functional>
#include <vector>

#include "time/steps.hpp"

namespace ivanov {

/// A checkpoint holds as many consecutive states as a step needs, so checkpoints lie that many steps apart at
/// least. Positions count them, and the last step has the last one.
class Trajectory {
 public:
  /// Gives the window its newest states. False if that fails.
  using Advance = std::function<bool(int step, Window& states)>;
  /// False ends the sweep.
  using Visit = std::function<bool(int step, const Window& states)>;

  Trajectory(int steps, int history, Advance advance);

  /// It keeps at most so many states of each source, beside those of the step at hand and the initial one.
  void allow(double states);
  bool keeps_all() const { return room_ >= last_; }
  /// Forgets all states but these initial ones.
  void start(const States& initial);

  // These visit each step from 1 to the last, or the other way. False if a step or a visit fails.
  bool forward(const Visit& visit);
  bool backward(const Visit& visit);

 private:
  struct Checkpoint {
    int position;
    Window states;  ///< Only `history` of them.
  };

  int step_at(int position) const;
  bool reach(int position, const Visit& visit);

  int steps_;
  int history_;
  Advance advance_;
  int last_;
  int room_ = 0;  ///< For checkpoints after the first.
  std::vector<Checkpoint> kept_;
};

}  // namespace ivanov
