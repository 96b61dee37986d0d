// Sparse matrices that a file holds as several arrays.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "io/source.hpp"

namespace ivanov {

/// Numbers that are read in turn.
struct Sequence {
  using Next = std::function<Value()>;
  Index size = 0;
  std::function<Next(Index first)> from;
  bool complex = false;
};

inline Sequence constant(double value, Index size) {
  return {size, [=](Index) -> Sequence::Next { return [=] { return value; }; }};
}

/// Compressed by rows or by columns. An entry may be a block, whose values go by rows.
struct Compressed {
  Order by = Order::rows;
  Sequence starts;
  Sequence places;
  Sequence values;
  Index block_rows = 1;
  Index block_columns = 1;
};

// Messages call the matrix `name`.
std::unique_ptr<Source> compressed_source(const std::string& name, const Extent& extent,
                                          const Compressed& arrays);
std::unique_ptr<Source> coordinate_source(const std::string& name, const Extent& extent, const Sequence& rows,
                                          const Sequence& columns, const Sequence& values);

}  // namespace ivanov
