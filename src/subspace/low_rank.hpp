// A symmetric matrix of low rank, by its long columns.
#pragma once

#include "linalg/block.hpp"

namespace ivanov {

/// G diag(signs) G^T. It needs no metric, and so suits a box, whose faces each have another.
struct LowRank {
  explicit LowRank(Vec like) : columns(like) {}

  void append(Vec column, double factor, double sign) {
    columns.append(column, factor);
    signs = resized(signs, columns.count());
    signs[signs.size() - 1] = sign;
  }
  /// Without the null space.
  Index rank() const { return columns.count() - free; }
  Ref<Vec> times(Vec vector) const { return columns.expanded(signs.cwiseProduct(columns.dots(vector))); }

  Block columns;
  Coordinates signs;
  /// The first so many columns give the curvature along the null space, and the others are orthogonal to it.
  Index free = 0;
  /// Changes whenever a column that was there does.
  long version = 0;
};

}  // namespace ivanov
