// Numbers in a binary file.
#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "io/source.hpp"

namespace ivanov {

struct Encoding {
  char kind;  ///< As in NumPy: 'f' for floating point, 'i' for signed, and 'u' for unsigned integers.
  int bytes;
  bool big_endian;
};

/// Reads `count` numbers in turn from an offset on, a block at a time. Several may share one stream.
class BinaryArray {
 public:
  BinaryArray(std::istream& stream, std::string path, Encoding encoding, Index offset, Index count)
      : stream_(stream), path_(std::move(path)), encoding_(encoding), offset_(offset), left_(count) {}

  Index next_integer();
  double next_real();

 private:
  std::uint64_t next_bits();

  std::istream& stream_;
  std::string path_;
  Encoding encoding_;
  Index offset_;
  Index left_;
  std::string block_;
  std::size_t position_ = 0;
};

/// Gives a share of a dense array that starts at `offset`.
void read_dense(std::istream& stream, const std::string& path, Encoding encoding, Index offset,
                const Source& source, Order stored, int part, int parts, const Sink& sink);

/// A size or an offset that a file gives as a real number. Throws if it is not whole.
Index whole_number(double value, const std::string& name);

/// Appends the lowest `bytes` bytes of `bits`.
void append_bytes(std::string& out, std::uint64_t bits, int bytes, bool big_endian);
std::uint64_t bits_of(double value);

}  // namespace ivanov
