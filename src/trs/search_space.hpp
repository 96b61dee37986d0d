// A few directions on which a model of low rank is minimised in a box.
#pragma once

#include <functional>

#include "subspace/low_rank.hpp"
#include "trs/working_set.hpp"

namespace ivanov {

/// The model's matrix is B = G diag(signs) G^T. This keeps the directions S with S^T M S and G^T S, so that
/// Galerkin's method on them needs no further pass over G. All its vectors are parts on a working set.
class SearchSpace {
 public:
  struct Modes {
    /// Of B relative to M. The vectors combine the directions.
    Spectrum spectrum;
    /// The combinations that lie in the metric's null space, orthonormal for B.
    Matrix free;
  };

  explicit SearchSpace(const WorkingSet& entries)
      : entries_(entries), rows_(entries.like()), directions_(entries.like()) {}

  const WorkingSet& entries() const { return entries_; }
  const Block& directions() const { return directions_; }
  /// B on the working set.
  const LowRank& matrix() const { return entries_.mask() ? rows_ : *whole_; }
  /// Takes the whole B, whenever it has changed. It must outlive its use.
  void follow(const LowRank& whole);
  /// Goes on with another working set. The directions lose the entries that it lacks.
  void move_to(const WorkingSet& entries);
  /// Ignores zero.
  void add(Vec direction);
  /// Adds many at less cost than one by one.
  void add(Index count, const std::function<Ref<Vec>(Index)>& direction);
  /// Sets the entries outside the mask to zero in all directions.
  void restrict_to(Vec mask);
  /// Keeps the Ritz vectors of the curvatures above `stiff`, but within these numbers. Returns how many.
  Index shrink(Index least, Index most, double stiff, double highest);
  /// `highest` is the scale of B.
  Modes modes(double highest) const;

 private:
  void measure();

  WorkingSet entries_;
  const LowRank* whole_ = nullptr;
  LowRank rows_;
  long version_ = 0;
  Block directions_;
  Matrix gram_;
  Matrix images_;  ///< G^T S
};

}  // namespace ivanov
