#include "io/binary.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>

#include "io/extent.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// IEEE's binary16: a sign, five bits of exponent, and ten of fraction.
double from_half(std::uint64_t bits) {
  const auto exponent = static_cast<int>(bits >> 10U & 31U);
  const auto fraction = static_cast<double>(bits & 1023U);
  const double size = exponent == 31  ? (fraction == 0 ? HUGE_VAL : NAN)
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(1024 + fraction, exponent - 25);
  return bits >> 15U ? -size : size;
}

}  // namespace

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
  if (encoding_.bytes == 2) return from_half(bits);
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
                const Source& source, Order stored, int part, int parts, const Sink& sink) {
  const Index total = source.shape.rows * source.shape.columns;
  const Index first = share_start(total, part, parts);
  const Index last = share_start(total, part + 1, parts);
  BinaryArray values(stream, path, encoding, offset + first * encoding.bytes, last - first);
  for (Index i = first; i < last; ++i) give(source, stored, i, values.next_value(), sink);
}

Index whole_number(double value, const std::string& name) {
  require(std::abs(value) < 1e18 && value == std::floor(value), name, " is damaged: ", value, " is no size");
  return static_cast<Index>(value);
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
