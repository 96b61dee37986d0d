// The span W of the solutions met so far, and Galerkin's method on it: A^-1 b is about W (W^T A W)^-1 W^T b.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "linalg/rounded.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// Its columns are not orthogonal. Each is a solution less its Galerkin guess, and so is A-orthogonal to
/// those before it, at no cost. They are real, also for a complex A: the parts of a solution are two columns,
/// so that W serves A and its transpose alike. Every member that is not const is collective.
class Space {
 public:
  /// It keeps C W for each of the `sensors`. Right-hand sides have so many `parts`, as in a SplitBlock.
  Space(Vec like, bool symmetric, const std::vector<Mat>& sensors, int capacity, int parts);

  Index size() const { return basis_.count(); }
  const RoundedBlock& basis() const { return basis_; }
  const Block& sensed(Mat sensors);
  void sensors_changed() { sensed_stale_ = true; }

  /// The ratio of the skew part of the projected matrices to their symmetric part.
  double skewness() const;

  /// Takes another space's vectors, interpolated, while it is still empty. False if the interpolation does
  /// not fit the two.
  bool inherit(const Space& coarser, Mat interpolation);
  /// The matrices of a new point. Only the first `solved` are solved with. Call `prepare` before any other
  /// use.
  void move_to(std::vector<Mat> matrices, std::size_t solved = SIZE_MAX);
  /// Says whether those matrices are symmetric.
  void set_symmetric(bool symmetric) { symmetric_ = symmetric; }
  /// Projects the matrices, unless that is done. It may empty the space.
  void prepare();
  /// Takes this rank's part of W^T b in each column, and leaves the solution's coordinates there.
  /// `matrices` says whose each right-hand side is. One reduction.
  void solve(Matrix& columns, const std::vector<int>& matrices, bool transpose);
  // Its two halves after the reduction, which are not collective. A full space keeps what was used most.
  void solve_summed(Matrix& columns, const std::vector<int>& matrices, bool transpose) const;
  void note_use(const Matrix& coordinates);
  /// Its solutions for these right-hand sides, which may be the same block. Zero if they are not finite.
  void guess(const Block& sides, const std::vector<int>& matrices, bool transpose, Block& guesses);
  /// Takes them from the true solutions. Overwrites the sides.
  void subtract_guesses(Block& sides, Block& solutions, int matrix, bool transpose);
  const Matrix& projected(int matrix) const { return projected_[matrix]; }
  /// Takes in what matters of the guesses' errors, each relative to its solution. Below `noise`, nothing
  /// does. Overwrites them.
  void learn(Block& errors, double noise);

  // For an ensemble. From `keep_news` on, `news` collects what `learn` takes in. `prepare` takes in what it
  // has heard of from other groups.
  void keep_news() { keeps_news_ = true; }
  Block& news() { return news_; }
  void hear(const Storage<double>& errors);

 private:
  struct Sensed {
    Block columns;
    Ref<Vec> range;
  };

  void clear();
  void take_in(Block& errors, double noise, bool own);
  void take_in_heard();
  void append(const Block& vectors, Index index);
  void sense(Index index);
  void project_from(Index first);
  void apply(std::size_t matrix, bool transpose, Index first, Index last);
  void factor();
  void shrink_to(Index size);

  bool symmetric_;
  int parts_;
  Index capacity_;
  Ref<Vec> in_;
  Ref<Vec> out_;
  RoundedBlock basis_;
  Block images_;
  std::vector<Mat> sensors_;
  std::map<Mat, Sensed> sensed_;
  std::vector<Mat> matrices_;
  std::size_t solved_ = 0;
  std::vector<Matrix> projected_;  ///< The real parts of all matrices, and then any imaginary ones.
  std::vector<Lu> factors_;        ///< For a complex matrix, of its real form, which has twice the order.
  bool prepared_ = false;
  bool sensed_stale_ = false;
  /// The sum of y y^T over the solves' coordinates y, each of length one. It fades from point to point.
  Matrix usage_;
  bool keeps_news_ = false;
  Block news_;
  Block heard_;
};

}  // namespace ivanov
