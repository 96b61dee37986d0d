// NumPy's .npy, versions 1 to 3: a magic string, a Python dictionary, and the raw array.
#pragma once

#include <string>

#include "io/binary.hpp"

namespace ivanov {

struct NpyHeader {
  NpyHeader(std::istream& stream, const std::string& name);

  /// Throws unless the array is of real numbers, and fills the rest of the stream.
  void require_whole(std::istream& stream, const std::string& name) const;

  Extent extent;
  Order stored = Order::rows;
  Encoding encoding{};
  Index offset = 0;
  bool numeric = false;
  /// Why it cannot be read, as the rest of a sentence about it.
  std::string defect;
};

}  // namespace ivanov
