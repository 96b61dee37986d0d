// The span W of the solutions met so far, and Galerkin's method on it: A^-1 b is about W (W^T A W)^-1 W^T b.
#pragma once

#include <map>
#include <vector>

#include "linalg/rounded.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// Its columns are not orthogonal. Each is a solution less its Galerkin guess, and so is A-orthogonal to
/// those before it, at no cost. Every member that is not const is collective.
class Space {
 public:
  /// It keeps C W for each of the `sensors`.
  Space(Vec like, bool symmetric, const std::vector<Mat>& sensors, int capacity);

  Index size() const { return basis_.count(); }
  const RoundedBlock& basis() const { return basis_; }
  const Block& sensed(Mat sensors);
  void sensors_changed() { sensed_stale_ = true; }

  /// Whether its vectors are laid out like this one, on this rank.
  bool fits(Vec like) const { return local_size(like) == basis_.rows(); }
  /// See Recycler::skewness.
  double skewness() const;

  /// Takes another space's vectors, interpolated, while it is still empty.
  void inherit(const Space& coarser, Mat interpolation);
  /// The matrices of a new point. Call `prepare` before any other use.
  void move_to(std::vector<Mat> matrices);
  /// Projects the matrices, unless that is done. It may empty the space.
  void prepare();
  /// Takes this rank's part of W^T b in each column, and leaves the solution's coordinates there.
  /// `matrices` says whose each column is. One reduction.
  void solve(Matrix& columns, const std::vector<int>& matrices, bool transpose);
  /// Takes in what matters of the guesses' errors, each relative to its solution. Below `noise`, nothing
  /// does. Overwrites them.
  void learn(Block& errors, double noise);

 private:
  struct Sensed {
    Block columns;
    Ref<Vec> range;
  };

  void clear();
  void append(const Block& vectors, Index index);
  void sense(Index index);
  void project_from(Index first);
  void apply(Mat matrix, bool transpose, Index first, Index last);
  void factor();
  void shrink_to(Index size);

  bool symmetric_;
  Index capacity_;
  Ref<Vec> in_;
  Ref<Vec> out_;
  RoundedBlock basis_;
  Block images_;
  std::vector<Mat> sensors_;
  std::map<Mat, Sensed> sensed_;
  std::vector<Mat> matrices_;
  std::vector<Matrix> projected_;
  std::vector<Lu> factors_;
  bool prepared_ = false;
  bool sensed_stale_ = false;
  /// The sum of y y^T over the solves' coordinates y, each of length one. It fades from point to point.
  Matrix usage_;
};

}  // namespace ivanov
