#include "io/npy.hpp"

#include <algorithm>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "io/cells.hpp"
#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// The dictionary from the key's value on.
std::string_view value_of(std::string_view dictionary, const char* key, const std::string& name) {
  const std::size_t colon = dictionary.find(':', std::min(dictionary.rfind(key), dictionary.size()));
  require(colon != std::string::npos, name, " has a damaged .npy header: it lacks '", key, "'");
  return trimmed(dictionary.substr(colon + 1));
}

void read_type(std::string_view value, NpyHeader& header) {
  const bool quoted = value.size() > 3 && value[0] != '[';
  const std::string_view type = quoted ? value.substr(1, value.find(value[0], 1) - 1) : "";
  if (type.size() < 2) {
    header.defect = "is an array of records: save the field that is meant";
    return;
  }
  const char kind = type[1] == 'b' ? 'u' : type[1];
  const Index bytes = parse_count(type.substr(2)).value_or(0);
  header.encoding = {kind, static_cast<int>(std::min<Index>(bytes, 100)), type[0] == '>'};
  header.numeric = std::string_view("fiuc").find(kind) != std::string_view::npos;
  const bool known = kind == 'c' ? bytes == 16 || bytes == 8
                                 : bytes == 8 || bytes == 4 || bytes == 2 || (bytes == 1 && kind != 'f');
  if (!header.numeric || !known) {
    header.defect =
        text("has the type '", listed({std::string(type.substr(0, 10))}),
             "': only floats and complex parts of up to 64 bits, integers and booleans are supported");
  }
}

Extent read_shape(std::string_view tuple, const std::string& name) {
  const std::size_t close = tuple.find(')');
  require(close != std::string_view::npos && tuple[0] == '(', name,
          " has a damaged .npy header: its shape is no tuple");
  Cells cells;
  split(tuple.substr(1, close - 1), ',', cells);
  if (cells.back().empty()) cells.pop_back();
  Extent extent;
  for (const std::string_view cell : cells) {
    const auto size = parse_count(cell.substr(0, cell.find('L')));  // Python 2 wrote 3L.
    require(size.has_value(), name, " has a damaged .npy header: a size is no whole number");
    extent.push_back(*size);
  }
  return extent;
}

class Npy : public Source {
 public:
  Npy(std::istream& stream, std::string path)
      : stream_(stream), path_(std::move(path)), header_(stream, path_) {
    header_.require_whole(stream, path_);
    set_extent(*this, header_.extent, path_);
    parallel = true;
    complex = header_.encoding.kind == 'c';
  }

  void read(int part, int parts, const Sink& sink) override {
    read_dense(stream_, path_, header_.encoding, header_.offset, *this, header_.stored, part, parts, sink);
  }

 private:
  std::istream& stream_;
  std::string path_;
  NpyHeader header_;
};

}  // namespace

NpyHeader::NpyHeader(std::istream& stream, const std::string& name) {
  const Index length = length_of(stream);
  const Index version = BinaryArray(stream, name, {'i', 1, false}, 6, 1).next_integer();
  require(version >= 1 && version <= 3, name, " has .npy version ", version, ": only 1 to 3 are supported");
  const int size_bytes = version == 1 ? 2 : 4;
  const auto size = static_cast<Index>(BinaryArray(stream, name, {'u', size_bytes, false}, 8, 1).next_real());
  offset = 8 + size_bytes + size;
  require(offset <= length, name, " is cut short");
  require(size <= (1 << 20), name, " has a damaged .npy header");
  std::string dictionary(size, ' ');
  stream.read(dictionary.data(), size);
  read_type(value_of(dictionary, "descr", name), *this);
  stored = value_of(dictionary, "fortran_order", name).substr(0, 4) == "True" ? Order::columns : Order::rows;
  extent = read_shape(value_of(dictionary, "shape", name), name);
}

void NpyHeader::require_whole(std::istream& stream, const std::string& name) const {
  require(defect.empty(), name, " ", defect);
  const double promised = count_of(extent) * encoding.bytes;
  const Index held = length_of(stream) - offset;
  require(promised == static_cast<double>(held), name, ": the header promises ", shown(extent),
          " entries in ", promised, " bytes, but the file holds ", held);
}

std::unique_ptr<Source> open_npy(std::istream& stream, const std::string& path) {
  return std::make_unique<Npy>(stream, path);
}

}  // namespace ivanov
