// The null space of a state's operator, such as the constants, rigid motions or an enclosed flow's pressure.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "ivanov/pde.hpp"
#include "linalg/block.hpp"

namespace ivanov {

/// With A N = 0 and A^T L = 0, states are kept orthogonal to N, and adjoints to L, under the PDE's
/// `null_weights`. Right-hand sides lose the part that no state could balance. Every member but `empty` is
/// collective.
class FreeStates {
 public:
  FreeStates(const Pde& pde, Vec like);

  /// Takes N and L from the matrix, once its entries are finite, and refuses them if they are wrong.
  void read(Mat matrix);
  /// Refuses a matrix that leaves free a constant, a component's constant or a near-null mode beyond N.
  /// With `adopts`, one that no sensor reads joins N instead.
  void require_no_other(Mat matrix, bool adopts);

  bool empty() const { return sides_[0].columns.count() == 0; }
  /// Whether L is N, so that one basis can hold both states and adjoints.
  bool two_sided() const { return two_sided_; }
  void normalise(Vec solution, bool transpose) const;
  /// Moves a guess along the null space until it vanishes on the entries that `pinned` holds.
  void pin(Vec guess, bool transpose) const;
  /// Returns the largest share of the right-hand side that was out of balance.
  double balance(Vec right_side, bool transpose, bool measures = false) const;
  /// Makes `copy` a regular matrix that has the same solutions, by holding one entry for each direction.
  /// Returns the matrix itself if N is empty, or if it has no entries to change.
  Mat pinned(Mat matrix, Ref<Mat>& copy) const;

 private:
  struct Side {
    Block columns;
    Block duals;  ///< duals^T columns = I
  };

  void pin_part(Vec guess, const Block& columns) const;
  Side side_of(const Block& columns) const;
  bool unseen(Vec direction) const;

  const Pde& pde_;
  Ref<Vec> like_;
  std::array<Side, 2> sides_;  ///< N and L.
  std::vector<PetscInt> pins_;
  bool read_ = false;
  bool two_sided_ = true;
};

/// The largest size in each row, or for a shell about that everywhere. Null if any is zero or not finite.
Ref<Vec> row_sizes(Mat matrix);
/// Throws that the state equation is singular. `what` says how that shows.
[[noreturn]] void refuse_singular(const std::string& what);

}  // namespace ivanov
