// Numbers in a binary file.
#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "io/source.hpp"

namespace ivanov {

struct Encoding {
  char kind;  ///< As in NumPy: 'f' is floating point, 'c' complex, 'i' a signed integer and 'u' an unsigned
              ///< one.
  int bytes;
  bool big_endian;
};

/// Reads `count` numbers in turn from an offset on, a block at a time. Several may share one stream.
class BinaryArray {
 public:
  BinaryArray(std::istream& stream, std::string path, Encoding encoding, Index offset, Index count)
      : stream_(stream),
        path_(std::move(path)),
        parts_(encoding.kind == 'c' ? 2 : 1),
        encoding_{encoding.kind, encoding.bytes / parts_, encoding.big_endian},
        offset_(offset),
        left_(parts_ * count) {}

  Index next_integer();
  double next_real();
  Value next_value() { return {next_real(), parts_ == 2 ? next_real() : 0}; }

 private:
  std::uint64_t next_bits();

  std::istream& stream_;
  std::string path_;
  int parts_;
  Encoding encoding_;  ///< Of a part.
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
