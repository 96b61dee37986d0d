// The terms B_k v of all steps in the coordinates of the recycled basis W, and the transpose of that map.
//
// Where the sources do not hold x, B_k is linear in the states of step k. The states of all steps are
// combinations of a few modes, so B need only be applied at those.
#pragma once

#include <array>
#include <functional>
#include <vector>

#include "time/sweeps.hpp"

namespace ivanov {

/// For a linear PDE at one point. Coordinates have a column for each step and source, and the source varies
/// fastest. Every member is collective.
class Forcing {
 public:
  /// It keeps at most `capacity` modes for each source, and does without them if they do not suffice.
  Forcing(Sweeps& sweeps, Index capacity);

  /// This rank's part of W^T B_k v. False if a state cannot be computed again.
  bool project(const RoundedBlock& basis, Vec v, Matrix& coordinates);
  /// Adds the sum of B_k^T W y_k to `out`.
  bool add_transpose(const RoundedBlock& basis, const Matrix& coordinates, Vec out);

 private:
  struct Mode {
    int source;
    int step;  ///< One of its kind.
    std::array<Ref<Vec>, 3> states;
  };

  bool vanishes_without_states();
  bool find_modes(int source, int kind, Index capacity);
  /// Visits each mode, or with none each step and source, with the number of its column.
  bool visit(bool backward, const std::function<void(Index, const StepPoint&)>& work);

  Sweeps& sweeps_;
  std::vector<Mode> modes_;
  Matrix weights_;  ///< Those of each mode, as a row, in each step and source.
};

}  // namespace ivanov
