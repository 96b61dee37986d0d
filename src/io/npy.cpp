// NumPy's .npy, versions 1 to 3: a magic string, a Python dictionary, and the raw array.
#include <charconv>

#include "io/binary.hpp"
#include "io/cells.hpp"
#include "io/files.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

class Npy : public Source {
 public:
  Npy(std::istream& stream, std::string path) : stream_(stream), path_(std::move(path)) {
    const Index length = length_of(stream);
    const Index version = BinaryArray(stream, path_, {'i', 1, false}, 6, 1).next_integer();
    require(version >= 1 && version <= 3, path_, " has .npy version ", version,
            ": only 1 to 3 are supported");
    const int size_bytes = version == 1 ? 2 : 4;
    const auto header_size =
        static_cast<Index>(BinaryArray(stream, path_, {'u', size_bytes, false}, 8, 1).next_real());
    offset_ = 8 + size_bytes + header_size;
    require(offset_ <= length, path_, " is cut short");
    require(header_size <= (1 << 20), path_, " has a damaged .npy header");
    header_.resize(header_size);
    stream.read(header_.data(), header_size);

    read_type();
    by_columns_ = value_of("fortran_order").substr(0, 4) == "True";
    read_shape();
    const double promised =
        static_cast<double>(shape.rows) * static_cast<double>(shape.columns) * encoding_.bytes;
    require(promised == static_cast<double>(length - offset_), path_, ": the header promises ", shape.rows,
            " x ", shape.columns, " entries in ", promised, " bytes, but the file holds ", length - offset_);
  }

  void read(int part, int parts, const Sink& sink) override {
    read_dense(stream_, path_, encoding_, offset_, shape, by_columns_, part, parts, sink);
  }

 private:
  /// The header from the key's value on.
  std::string_view value_of(const char* key) const {
    const std::size_t colon = header_.find(':', std::min(header_.find(key), header_.size()));
    require(colon != std::string::npos, path_, " has a damaged .npy header: it lacks '", key, "'");
    return trimmed(std::string_view(header_).substr(colon + 1));
  }

  void read_type() {
    const std::string_view type = value_of("descr").substr(0, 6);
    require(type.size() == 6 && type[2] != 'c', path_, " is complex; only real arrays are supported");
    encoding_ = {type[2] == 'b' ? 'u' : type[2], type[3] - '0', type[1] == '>'};
    const bool wide = encoding_.bytes == 4 || encoding_.bytes == 8;
    const bool integer = (encoding_.kind == 'i' || encoding_.kind == 'u') &&
                         (wide || encoding_.bytes == 1 || encoding_.bytes == 2);
    require(type[4] == type[0] && (integer || (encoding_.kind == 'f' && wide)), path_, " has the type ",
            type.substr(0, 5), ": only float32, float64, integers and booleans are supported");
  }

  void read_shape() {
    const std::string_view tuple = value_of("shape");
    const std::size_t close = tuple.find(')');
    require(close != std::string_view::npos && tuple[0] == '(', path_,
            " has a damaged .npy header: its shape is no tuple");
    Cells cells;
    split(tuple.substr(1, close - 1), ',', cells);
    if (cells.back().empty()) cells.pop_back();
    require(cells.size() <= 2, path_, " has ", cells.size(), " dimensions: save a vector or a matrix");
    Index sizes[2] = {1, 1};
    for (std::size_t i = 0; i < cells.size(); ++i) {
      const auto result = std::from_chars(cells[i].data(), cells[i].data() + cells[i].size(), sizes[i]);
      require(result.ec == std::errc() && sizes[i] >= 0, path_,
              " has a damaged .npy header: a size is no whole number");
      require(sizes[i] > 0, path_, " holds no numbers");
    }
    shape = {sizes[0], sizes[1]};
  }

  std::istream& stream_;
  std::string path_;
  std::string header_;
  Encoding encoding_{};
  Index offset_ = 0;
  bool by_columns_ = false;
};

}  // namespace

std::unique_ptr<Source> open_npy(std::istream& stream, const std::string& path) {
  return std::make_unique<Npy>(stream, path);
}

}  // namespace ivanov
