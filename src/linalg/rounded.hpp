// A block of long vectors in single precision. A pass over it is bound by the memory's speed, and so takes
// half the time.
#pragma once

#include "linalg/block.hpp"

namespace ivanov {

/// Each column should have a length near one on all ranks together. The blocks that they meet may have any
/// scale. The members are those of Block.
class RoundedBlock : public Storage<float> {
 public:
  using Storage::Storage;

  void set(Index index, Vec vector);
  /// Of the first `count` columns.
  Matrix local_dots(const Block& other, Index count) const;
  Matrix local_dots(const Block& other) const { return local_dots(other, count()); }
  void expand(const Matrix& weights, Block& out) const;
  void transform(const Matrix& weights);
};

}  // namespace ivanov
