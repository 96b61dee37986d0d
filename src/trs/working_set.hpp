// The entries that a search in a box may move.
#pragma once

#include <vector>

#include "ball/inner_product.hpp"

namespace ivanov {

/// Where the bounds hold most entries, a search works on short vectors of the others, called parts. If the
/// set is whole, a part is the vector itself.
class WorkingSet {
 public:
  /// The entries that the mask keeps, or for null all of them.
  explicit WorkingSet(InnerProduct& metric, Vec mask = nullptr);

  InnerProduct& metric() const { return *metric_; }
  /// Null if the set is whole.
  Vec mask() const { return mask_; }
  Vec like() const { return like_; }

  Ref<Vec> part_of(Vec whole) const;
  /// Brings `parts` up to the columns of `whole`, of which it has the first ones already.
  void extend(Block& parts, const Block& whole) const;
  /// The other entries are those of `rest`, or zero.
  Ref<Vec> spread(Vec part, Vec rest = nullptr) const;

  // M and InnerProduct::solved_on, for parts.
  Ref<Vec> normal(Vec part) const;
  Ref<Vec> solved_on(Vec mask, Vec part, double shift = 0) const;

 private:
  InnerProduct* metric_;
  Ref<Vec> mask_;
  Ref<Vec> like_;
  std::vector<PetscInt> rows_;
};

}  // namespace ivanov
