// The span W of the solutions met so far, and Galerkin's method on it: A^-1 b is about W (W^T A W)^-1 W^T b.
#pragma once

#include <map>
#include <vector>

#include "pde/rounded.hpp"

namespace ivanov {

/// Its columns are not orthogonal. Each is a solution less its Galerkin guess, and so is A-orthogonal to
/// those before it, at no cost. Every member that is not const is collective.
class Space {
 public:
  /// It keeps C W for each of the `sensors`.
  Space(Vec like, bool symmetric, const std::vector<Mat>& sensors, int capacity);

  int size() const { return basis_.count(); }
  const RoundedColumns& basis() const { return basis_; }
  const Columns& sensed(Mat sensors) const { return sensed_.at(sensors).columns; }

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
  void solve(Small& columns, const std::vector<int>& matrices, bool transpose);
  /// Takes in what matters of the guesses' errors, each relative to its solution. Below `noise`, nothing
  /// does. Overwrites them.
  void learn(Columns& errors, double noise);

 private:
  struct Sensed {
    Columns columns;
    Ref<Vec> range;
  };

  void clear();
  void append(const Columns& vectors, int index);
  void project_from(int first);
  void apply(Mat matrix, bool transpose, int first, int last);
  void factor();
  void shrink_to(int size);

  bool symmetric_;
  int capacity_;
  Ref<Vec> in_;
  Ref<Vec> out_;
  RoundedColumns basis_;
  Columns images_;
  std::vector<Mat> sensors_;
  std::map<Mat, Sensed> sensed_;
  std::vector<Mat> matrices_;
  std::vector<Small> projected_;
  std::vector<SmallLu> factors_;
  bool prepared_ = false;
  /// The sum of y y^T over the solves' coordinates y, each of length one. It fades from point to point.
  Small usage_;
};

}  // namespace ivanov
