// PETSc's binary format, big-endian, with indices of either width.
//
// MatLoad trusts the file's sizes and indices, and reads only its own build's index width.
#include <memory>
#include <string>
#include <utility>

#include "io/binary.hpp"
#include "io/files.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

class PetscBinary : public Source {
 public:
  PetscBinary(std::istream& stream, std::string path, bool want_matrix)
      : stream_(stream), path_(std::move(path)), length_(length_of(stream)) {
    integer_.bytes = BinaryArray(stream_, path_, integer_, 0, 1).next_integer() == 0 ? 8 : 4;
    Index start = 0;
    while (read_header(start) != want_matrix && end_ < length_) start = end_;
    if (start > 0) left_out.emplace_back("the objects before it");
    if (end_ < length_) left_out.emplace_back("the objects after it");
    parallel = true;
    // A complex PETSc stores real numbers as complex ones too.
    const Index count = shape.entries < 0 ? shape.rows * shape.columns : shape.entries;
    BinaryArray values(stream_, path_, scalar(), end_ - count * scalar().bytes, count);
    for (Index i = 0; two_parts_ && !complex && i < count; ++i) complex = values.next_value().imag() != 0;
  }

  void read(int part, int parts, const Sink& sink) override {
    if (shape.entries < 0)
      return read_dense(stream_, path_, scalar(), body_, *this, Order::rows, part, parts, sink);
    // Row lengths are read in blocks and not kept, so no rank holds them all.
    const Index first = share_start(shape.rows, part, parts);
    const Index last = share_start(shape.rows, part + 1, parts);
    BinaryArray lengths(stream_, path_, integer_, body_, last);
    Index done = 0;
    const auto next_length = [&] {
      const Index length = lengths.next_integer();
      require(length >= 0 && length <= shape.entries - done, path_,
              " is damaged: its row lengths do not add up");
      done += length;
      return length;
    };
    for (Index row = 0; row < first; ++row) next_length();
    BinaryArray columns(stream_, path_, integer_, body_ + (shape.rows + done) * integer_.bytes,
                        shape.entries - done);
    BinaryArray values(stream_, path_, scalar(), end_ - (shape.entries - done) * scalar().bytes,
                       shape.entries - done);
    for (Index row = first; row < last; ++row) {
      for (Index left = next_length(); left > 0; --left) {
        const Index column = columns.next_integer();
        require(column >= 0 && column < shape.columns, path_, " is damaged: row ", row + 1,
                " has an entry outside its ", shape.columns, " columns");
        sink(row, column, values.next_value());
      }
    }
    require(last < shape.rows || done == shape.entries, path_, " is damaged: its row lengths do not add up");
  }

 private:
  Encoding scalar() const { return two_parts_ ? Encoding{'c', 16, true} : Encoding{'f', 8, true}; }

  bool starts_object(Index offset) const {
    if (offset + integer_.bytes > length_) return false;
    const Index kind = BinaryArray(stream_, path_, integer_, offset, 1).next_integer();
    return kind == MAT_FILE_CLASSID || kind == VEC_FILE_CLASSID;
  }

  /// Returns whether the object at `start` is a matrix.
  bool read_header(Index start) {
    require(starts_object(start), path_, " holds neither a PETSc vector nor a matrix");
    const bool matrix = BinaryArray(stream_, path_, integer_, start, 1).next_integer() == MAT_FILE_CLASSID;
    BinaryArray header(stream_, path_, integer_, start + integer_.bytes, matrix ? 3 : 1);
    shape = {header.next_integer(), matrix ? header.next_integer() : 1, matrix ? header.next_integer() : -1};
    require(shape.rows > 0 && shape.columns > 0 && shape.entries >= -1, path_,
            " has a damaged header, or holds no numbers");
    body_ = start + Index{matrix ? 4 : 2} * integer_.bytes;

    const auto rows = static_cast<double>(shape.rows);
    const double values =
        shape.entries < 0 ? rows * static_cast<double>(shape.columns) : static_cast<double>(shape.entries);
    const double promised =
        values * sizeof(double) + (shape.entries < 0 ? 0 : (rows + values) * integer_.bytes);
    const auto held = static_cast<double>(length_ - body_);
    require(promised <= held, path_, ": the header promises ", values, " entries in ", promised,
            " bytes, but the file holds ", held);
    end_ = body_ + static_cast<Index>(promised);
    // Only its length tells that a complex PETSc has written it.
    two_parts_ = end_ < length_ && !starts_object(end_);
    const Index rest = length_ - end_;
    if (two_parts_) end_ += static_cast<Index>(values * sizeof(double));
    require(end_ == length_ || starts_object(end_), path_, " is damaged: ", rest,
            " unknown bytes follow its entries");
    return matrix;
  }

  std::istream& stream_;
  std::string path_;
  Index length_;
  Encoding integer_ = {'i', 4, true};
  bool two_parts_ = false;
  Index body_ = 0;
  Index end_ = 0;
};

}  // namespace

std::unique_ptr<Source> open_petsc_binary(std::istream& stream, const std::string& path, bool want_matrix) {
  return std::make_unique<PetscBinary>(stream, path, want_matrix);
}

}  // namespace ivanov
