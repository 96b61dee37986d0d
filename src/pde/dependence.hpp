// A right-hand side that is a combination of others needs no solve. Electrical surveys have many such.
#pragma once

#include <vector>

#include "linalg/block.hpp"

namespace ivanov {

/// Remembers solves with one matrix. Every member is collective.
class Dependence {
 public:
  /// `like` is a state as `as_reals` gives it. Only real combinations are found.
  explicit Dependence(Vec like);

  void forget();
  /// Forgets all but the lasting solves.
  void rewind() { solutions_.resize(lasting_); }
  /// Returns the places of those that must be solved. A solve's error may be multiplied by `amplification`.
  std::vector<int> sort_out(const std::vector<Vec>& right_sides, double accuracy, double amplification);
  /// Once those are solved, sets the others. Later batches can be made of this one too.
  void complete(const std::vector<Vec>& solutions, bool lasting);

 private:
  void pivot(const Matrix& gram);
  void weigh(const Matrix& gram, double amplification);
  void verify(double accuracy);

  MPI_Comm comm_;
  /// The independent right-hand sides, at length one, and their solutions.
  Block sides_;
  Block solutions_;
  Matrix gram_;
  Index lasting_ = 0;
  double accuracy_ = 0;

  // Of the present batch.
  Block batch_;
  std::vector<double> lengths_;
  std::vector<int> independent_;
  std::vector<int> dependent_;
  Matrix weights_;  ///< Those of the sides in each dependent one.
};

}  // namespace ivanov
