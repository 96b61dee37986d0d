// Tall columns in single precision. A pass over them is bound by the memory's speed, and so takes half the
// time.
#pragma once

#include "pde/columns.hpp"

namespace ivanov {

/// Each column should have a length near one on all ranks together. The blocks that they meet may have any
/// scale. The members are those of Columns.
class RoundedColumns : public Tall<float> {
 public:
  using Tall::Tall;

  void set(int index, Vec vector);
  /// Of the first `count` columns.
  Small dots(const Columns& other, int count) const;
  Small dots(const Columns& other) const { return dots(other, count()); }
  void combine(const Small& weights, Columns& out) const;
  void transform(const Small& weights);
};

}  // namespace ivanov
