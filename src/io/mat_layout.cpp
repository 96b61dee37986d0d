#include "io/mat_layout.hpp"

#include <algorithm>
#include <fstream>
#include <string>

#include "io/binary.hpp"
#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/unpack.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

// The format's numbers for the types of elements, and for the classes of arrays.
enum Type : Index {
  int8_type = 1,
  int32_type = 5,
  uint32_type = 6,
  double_type = 9,
  matrix_type = 14,
  compressed_type = 15
};
enum Class : Index {
  cell = 1,
  structure,
  object,
  characters,
  sparse,
  first_numeric,
  last_numeric = 15,
  function,
  opaque
};
/// By type. Zero for one that is no number.
constexpr int bytes_of[] = {0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};
constexpr Index complex_flag = 0x800;
constexpr Index logical_flag = 0x200;
constexpr Index header_bytes = 128;
constexpr int deepest = 50;
constexpr Index most_dimensions = 64;
/// What matio allocates for each variable in a cell or a structure, at the least.
constexpr double bytes_a_variable = 256;

struct Tag {
  Index type;
  Index bytes;
  Index body;
  Index next;
};

class Walk {
 public:
  Walk(std::istream& stream, const std::string& path, bool big_endian, double memory)
      : stream_(stream), path_(path), big_endian_(big_endian), memory_(memory) {}

  Index word(Index offset) const {
    return static_cast<Index>(BinaryArray(stream_, path_, {'u', 4, big_endian_}, offset, 1).next_real());
  }

  /// The element at `offset`, which must end by `end`.
  Tag tag(Index offset, Index end) const {
    sound(offset + 8 <= end);
    const Index first = word(offset);
    constexpr Index half = 1 << 16;
    if (first >= half) {
      sound(first / half <= 4);
      return {first % half, first / half, offset + 4, offset + 8};
    }
    const Index bytes = word(offset + 4);
    sound(offset + 8 + bytes <= end);
    return {first, bytes, offset + 8, offset + 8 + (bytes + 7) / 8 * 8};
  }

  /// Unless `whole`, an array that holds no others is only checked down to its name.
  bool array(const Tag& matrix, int depth, bool whole) {
    sound(matrix.type == matrix_type && depth < deepest);
    claim(bytes_a_variable);
    if (matrix.bytes == 0) return true;
    const Index end = matrix.body + matrix.bytes;
    const Tag flags = tag(matrix.body, end);
    sound(flags.type == uint32_type && flags.bytes == 8);
    const Index bits = word(flags.body);
    const Index kind = bits % 256;
    sound(kind <= opaque);
    if (kind == opaque) {
      // An object of a newer class has two names where others have sizes and a name. matio looks no further.
      const Tag name = tag(flags.next, end);
      sound(name.type == int8_type && tag(name.next, end).type == int8_type);
      return false;
    }
    const Tag sizes = tag(flags.next, end);
    sound((sizes.type == int32_type || sizes.type == uint32_type) && sizes.bytes % 4 == 0 &&
          sizes.bytes >= 8 && sizes.bytes <= 4 * most_dimensions);
    Extent extent;
    for (Index at = 0; at < sizes.bytes; at += 4) extent.push_back(word(sizes.body + at));
    const Index rest = tag(sizes.next, end).next;

    const bool holds_others = kind == cell || kind == structure || kind == function;
    if (!whole && !holds_others) return false;
    if (depth == 0) claim(static_cast<double>(matrix.bytes));
    if (holds_others) members(kind, count_of(extent), rest, end, depth);
    if (kind == characters) sound(count_of(extent) <= static_cast<double>(matrix.bytes));
    if (kind >= sparse && kind <= last_numeric) numbers(kind == sparse, bits, extent, rest, end);
    return true;
  }

  void sound(bool holds) const {
    require(holds, path_, " is cut short or damaged: its parts do not fit together");
  }

 private:
  void claim(double bytes) { require_room_to_unpack(path_, claimed_ += bytes, memory_); }

  void members(Index kind, double count, Index offset, Index end, int depth) {
    if (kind == structure) {
      const Tag length = tag(offset, end);
      sound(length.type == int32_type && length.bytes == 4 && length.body == offset + 4);
      const Index each = word(length.body);
      const Tag names = tag(length.next, end);
      sound(each > 0 ? names.bytes % each == 0 : names.bytes == 0);
      const Index fields = names.bytes / std::max<Index>(each, 1);
      count = fields > 0 ? count * static_cast<double>(fields) : 0;
      offset = names.next;
    }
    sound(count <= static_cast<double>(std::max<Index>(end - offset, 0)));
    for (auto left = static_cast<Index>(count); left > 0; --left) {
      const Tag member = tag(offset, end);
      array(member, depth + 1, true);
      offset = member.next;
    }
  }

  /// Numbers may be stored in a narrower type than the array's, and matio widens them.
  void numbers(bool is_sparse, Index flags, const Extent& extent, Index offset, Index end) {
    sound(!is_sparse || extent.size() == 2);
    double last_count = 0;
    for (int part = 0; part < (is_sparse ? 3 : 1) + (flags & complex_flag ? 1 : 0); ++part) {
      const Tag values = tag(offset, end);
      sound(values.type < static_cast<Index>(std::size(bytes_of)) && bytes_of[values.type] > 0);
      const bool indices = is_sparse && part < 2;
      // MATLAB tags the bytes of a sparse logical array as doubles, and matio reads them as bytes.
      const bool mistagged = is_sparse && !indices && (flags & logical_flag) && values.type == double_type;
      const int each = mistagged ? 1 : bytes_of[values.type];
      sound(values.bytes % each == 0);
      sound(!indices || values.type == int32_type || values.type == uint32_type);
      const double count = static_cast<double>(values.bytes) / each;
      sound(is_sparse || count == count_of(extent));
      sound(part < 3 || count == last_count);
      last_count = count;
      claim(8 * count - static_cast<double>(values.bytes));
      offset = values.next;
    }
  }

  std::istream& stream_;
  const std::string& path_;
  bool big_endian_;
  double memory_;
  double claimed_ = 0;
};

}  // namespace

MatLayout::MatLayout(const std::string& path, double memory) : path_(path), memory_(memory) {
  std::ifstream file = open_input(path);
  const Index length = length_of(file);
  big_endian_ = BinaryArray(file, path, {'i', 1, false}, header_bytes - 2, 1).next_integer() == 'M';
  const Walk top(file, path, big_endian_, memory);
  for (Index offset = header_bytes; offset < length;) {
    const Tag tag = top.tag(offset, length);
    top.sound(tag.body == offset + 8 && (tag.type == matrix_type || tag.type == compressed_type));
    elements_.push_back({offset, tag.bytes, tag.type == compressed_type});
    walk(elements_.back(), false);
    offset = tag.body + tag.bytes;
  }
}

void MatLayout::walk(const Element& element, bool whole) const {
  std::ifstream file = open_input(path_);
  if (!element.compressed) {
    Walk plain(file, path_, big_endian_, memory_);
    plain.array(plain.tag(element.offset, element.offset + 8 + element.bytes), 0, whole);
    return;
  }
  const auto start = [&] { return inflater(file, element.offset + 8, element.bytes, path_); };
  const Index vast = Index{1} << 40U;
  const auto head = unpacked_stream(start, vast, path_);
  const Tag matrix = Walk(*head, path_, big_endian_, memory_).tag(0, vast);
  const Index length = matrix.body + matrix.bytes;
  const auto content = unpacked_stream(start, length, path_);
  // Reading the last byte tests the checksum.
  if (Walk(*content, path_, big_endian_, memory_).array(matrix, 0, whole)) content->seekg(length - 1).get();
}

}  // namespace ivanov
