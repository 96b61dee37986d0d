// Matrix Market: coordinate and array; real, complex, integer and pattern; with any symmetry.
#include <algorithm>
#include <charconv>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "io/dialect.hpp"
#include "io/files.hpp"
#include "io/source.hpp"

namespace ivanov {
namespace {

class MatrixMarket : public Source {
 public:
  MatrixMarket(std::istream& stream, const std::string& path, const Wanted& wanted)
      : length_(length_of(stream)),
        lines_(stream, path, wanted.memory),
        options_(wanted.options),
        decimal_mark_(wanted.options.decimal == Decimal::comma ? ',' : '.') {
    read_banner();
    read_sizes();
  }

  void read(int /*part*/, int /*parts*/, const Sink& sink) override {
    const std::size_t first = coordinate_ ? 2 : 0;
    const std::size_t width = first + (pattern_ ? 0 : complex ? 2 : 1);
    Index row = first_row(0);
    Index column = 0;
    int triangle = 0;
    for (Index entry = 0; entry < stored_; ++entry) {
      if (!next_row())
        lines_.fail("the file ends after ", entry, " of the ", stored_, " entries that its header promises");
      if (cells_.size() != width)
        lines_.fail("an entry should have ", width, " numbers, but has ", cells_.size());
      if (coordinate_) {
        row = integer(0, "row", 1, shape.rows) - 1;
        column = integer(1, "column", 1, shape.columns) - 1;
      }
      const auto part = [&](std::size_t cell) {
        return require_number(cells_[cell], decimal_mark_, cell + 1, lines_, options_);
      };
      const Value value{pattern_ ? 1 : part(first), complex ? part(first + 1) : 0};
      sink(row, column, value);
      if (mirror_ != 0 && row != column) {
        const int side = row > column ? 1 : -1;
        if (std::exchange(triangle, side) == -side)
          lines_.fail("a symmetric file holds one triangle, but this has entries in both");
        sink(column, row, hermitian_ ? std::conj(value) : mirror_ < 0 ? -value : value);
      }
      if (mirror_ < 0 && row == column && value != 0.0)
        lines_.fail("a skew-symmetric matrix has a zero diagonal");
      if (!coordinate_ && ++row == shape.rows) row = first_row(++column);
    }
    if (next_row()) lines_.fail("there are more entries than the ", stored_, " that the header promises");
  }

 private:
  Index first_row(Index column) const { return mirror_ == 0 ? 0 : mirror_ > 0 ? column : column + 1; }

  bool next_row() {
    while (lines_.next(line_)) {
      split(content_of(line_), whitespace, cells_);
      if (!cells_.empty()) return true;
    }
    return false;
  }

  Index integer(std::size_t cell, const char* name, Index least, Index most) const {
    const std::string_view word = cells_[cell];
    Index value = 0;
    const auto result = std::from_chars(word.data(), word.data() + word.size(), value);
    if (result.ec != std::errc() || result.ptr != word.data() + word.size() || value < least ||
        value > most) {
      lines_.fail("the ", name, " is '", word.substr(0, 40), "': must be a whole number from ", least, " to ",
                  most);
    }
    return value;
  }

  void read_banner() {
    while (lines_.next(line_) && lower_case(line_).find("%matrixmarket") == std::string::npos) {
    }
    line_ = lower_case(line_);
    split(line_, whitespace, cells_);
    if (cells_.size() != 5 || cells_[1] != "matrix") {
      lines_.fail("the banner should be like '%%MatrixMarket matrix coordinate real general'");
    }
    const auto choose = [&](std::size_t cell, std::initializer_list<std::string_view> known) {
      if (std::find(known.begin(), known.end(), cells_[cell]) == known.end()) {
        lines_.fail("the banner has the unknown word '", cells_[cell].substr(0, 40), "'");
      }
      return cells_[cell];
    };
    coordinate_ = choose(2, {"coordinate", "array"}) == "coordinate";
    pattern_ =
        choose(3, {"real", "double", "complex", "integer", "unsigned-integer", "pattern"}) == "pattern";
    const std::string_view symmetry = choose(4, {"general", "symmetric", "hermitian", "skew-symmetric"});
    complex = cells_[3] == "complex";
    hermitian_ = symmetry == "hermitian";
    mirror_ = symmetry == "general" ? 0 : symmetry == "skew-symmetric" ? -1 : 1;
    if (pattern_ && !coordinate_) lines_.fail("an array cannot be a pattern");
  }

  void read_sizes() {
    constexpr Index most = Index{1} << 60U;
    if (!next_row() || cells_.size() != (coordinate_ ? 3U : 2U)) {
      lines_.fail("expected the numbers of rows and columns", coordinate_ ? " and entries" : "");
    }
    shape.rows = integer(0, "number of rows", 1, most);
    shape.columns = integer(1, "number of columns", 1, most);
    if (mirror_ != 0 && shape.rows != shape.columns) lines_.fail("a symmetric matrix must be square");
    const auto rows = static_cast<double>(shape.rows);
    const double promised = coordinate_    ? static_cast<double>(integer(2, "number of entries", 0, most))
                            : mirror_ == 0 ? rows * static_cast<double>(shape.columns)
                                           : rows * (rows + mirror_) / 2;
    if (promised * (coordinate_ ? 4 : 2) > static_cast<double>(length_)) {
      lines_.fail("the header promises ", promised, " entries, more than a file of ", length_,
                  " bytes holds");
    }
    stored_ = static_cast<Index>(promised);
    if (coordinate_ || mirror_ < 0) shape.entries = mirror_ == 0 ? stored_ : 2 * stored_;
  }

  Index length_;
  Lines lines_;
  ReadOptions options_;
  char decimal_mark_;
  std::string line_;
  Cells cells_;
  bool coordinate_ = false;
  bool pattern_ = false;
  bool hermitian_ = false;
  int mirror_ = 0;  ///< The factor from an entry to its mirror image, or zero if it has none.
  Index stored_ = 0;
};

}  // namespace

std::unique_ptr<Source> open_matrix_market(std::istream& stream, const std::string& path,
                                           const Wanted& wanted) {
  return std::make_unique<MatrixMarket>(stream, path, wanted);
}

}  // namespace ivanov
