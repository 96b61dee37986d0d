#include "io/binary.hpp"

#include <cstring>

#include "petsc/errors.hpp"

namespace ivanov {

std::uint64_t BinaryArray::next_bits() {
  if (position_ == block_.size()) {
    const Index count = std::min<Index>(left_, 8192);
    block_.resize(count * encoding_.bytes);
    stream_.clear();
    stream_.seekg(offset_).read(block_.data(), count * encoding_.bytes);
    require(count > 0 && stream_.good(), path_, " is cut short");
    offset_ += count * encoding_.bytes;
    left_ -= count;
    position_ = 0;
  }
  std::uint64_t bits = 0;
  for (int i = 0; i < encoding_.bytes; ++i) {
    bits = bits << 8U | static_cast<unsigned char>(
                            block_[position_ + (encoding_.big_endian ? i : encoding_.bytes - 1 - i)]);
  }
  position_ += encoding_.bytes;
  return bits;
}

Index BinaryArray::next_integer() {
  const std::uint64_t sign = std::uint64_t{1} << (8U * encoding_.bytes - 1);
  return static_cast<Index>((next_bits() ^ sign) - sign);
}

double BinaryArray::next_real() {
  if (encoding_.kind == 'i') return static_cast<double>(next_integer());
  const std::uint64_t bits = next_bits();
  if (encoding_.kind == 'u') return static_cast<double>(bits);
  if (encoding_.bytes == 4) {
    const auto narrow = static_cast<std::uint32_t>(bits);
    float value = 0;
    std::memcpy(&value, &narrow, sizeof value);
    return value;
  }
  double value = 0;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

void read_dense(std::istream& stream, const std::string& path, Encoding encoding, Index offset,
                const Shape& shape, bool by_columns, int part, int parts, const Sink& sink) {
  const Index first = share_start(shape.rows * shape.columns, part, parts);
  const Index last = share_start(shape.rows * shape.columns, part + 1, parts);
  BinaryArray values(stream, path, encoding, offset + first * encoding.bytes, last - first);
  for (Index i = first; i < last; ++i) {
    sink(by_columns ? i % shape.rows : i / shape.columns, by_columns ? i / shape.rows : i % shape.columns,
         values.next_real());
  }
}

void append_bytes(std::string& out, std::uint64_t bits, int bytes, bool big_endian) {
  for (int i = 0; i < bytes; ++i) out += static_cast<char>(bits >> (8U * (big_endian ? bytes - 1 - i : i)));
}

std::uint64_t bits_of(double value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

}  // namespace ivanov
