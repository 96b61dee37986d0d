#include "io/sparse.hpp"

#include <cmath>
#include <memory>
#include <string>
#include <utility>

#include "io/extent.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

class Sparse : public Source {
 protected:
  Sparse(std::string name, const Extent& sizes, const Sequence& values) : name_(std::move(name)) {
    require(sizes.size() == 2, name_, " is sparse, but its shape is not that of a matrix");
    require(sizes[0] > 0 && sizes[1] > 0, name_, " holds no numbers");
    shape = {sizes[0], sizes[1], values.size};
    complex = values.complex;
    parallel = true;
  }

  Index index(Value number, Index first, Index end, const char* fault) const {
    const double value = number.imag() == 0 ? number.real() : NAN;
    require(
        value >= static_cast<double>(first) && value < static_cast<double>(end) && value == std::floor(value),
        name_, " is damaged: ", fault);
    return static_cast<Index>(value);
  }
  Index place(Value value, Index end) const { return index(value, 0, end, "an index is outside its shape"); }
  void require_fit(bool fit) const { require(fit, name_, " is damaged: its arrays do not fit its shape"); }

 private:
  std::string name_;
};

class CompressedSource : public Sparse {
 public:
  CompressedSource(const std::string& name, const Extent& sizes, Compressed arrays)
      : Sparse(name, sizes, arrays.values), arrays_(std::move(arrays)) {
    const Index rows = arrays_.block_rows;
    const Index columns = arrays_.block_columns;
    require_fit(rows > 0 && columns > 0 && shape.rows % rows == 0 && shape.columns % columns == 0);
    slices_ = shape.rows / rows;
    width_ = shape.columns / columns;
    if (arrays_.by == Order::columns) std::swap(slices_, width_);
    require_fit(arrays_.starts.size - 1 == slices_ &&
                count_of({arrays_.places.size, rows, columns}) == static_cast<double>(shape.entries));
  }

  void read(int part, int parts, const Sink& sink) override {
    const Index blocks = arrays_.places.size;
    const Index first = share_start(slices_, part, parts);
    const Index last = share_start(slices_, part + 1, parts);
    const char* disorder = "its offsets are out of order, or do not span its entries";
    const Sequence::Next start = arrays_.starts.from(first);
    Index done = index(start(), 0, first == 0 ? 1 : blocks + 1, disorder);
    const Sequence::Next next_place = arrays_.places.from(done);
    const Sequence::Next value = arrays_.values.from(done * arrays_.block_rows * arrays_.block_columns);
    for (Index slice = first; slice < last; ++slice) {
      const Index end = index(start(), slice + 1 == slices_ ? blocks : done, blocks + 1, disorder);
      for (; done < end; ++done) {
        Index row = slice;
        Index column = place(next_place(), width_);
        if (arrays_.by == Order::columns) std::swap(row, column);
        for (Index i = 0; i < arrays_.block_rows; ++i) {
          for (Index j = 0; j < arrays_.block_columns; ++j)
            sink(row * arrays_.block_rows + i, column * arrays_.block_columns + j, value());
        }
      }
    }
  }

 private:
  Compressed arrays_;
  Index slices_ = 0;
  Index width_ = 0;
};

class CoordinateSource : public Sparse {
 public:
  CoordinateSource(const std::string& name, const Extent& sizes, Sequence rows, Sequence columns,
                   Sequence values)
      : Sparse(name, sizes, values),
        rows_(std::move(rows)),
        columns_(std::move(columns)),
        values_(std::move(values)) {
    require_fit(rows_.size == shape.entries && columns_.size == shape.entries);
  }

  void read(int part, int parts, const Sink& sink) override {
    const Index first = share_start(shape.entries, part, parts);
    const Sequence::Next row = rows_.from(first);
    const Sequence::Next column = columns_.from(first);
    const Sequence::Next value = values_.from(first);
    for (Index left = share_start(shape.entries, part + 1, parts) - first; left > 0; --left)
      sink(place(row(), shape.rows), place(column(), shape.columns), value());
  }

 private:
  Sequence rows_;
  Sequence columns_;
  Sequence values_;
};

}  // namespace

std::unique_ptr<Source> compressed_source(const std::string& name, const Extent& extent,
                                          const Compressed& arrays) {
  return std::make_unique<CompressedSource>(name, extent, arrays);
}

std::unique_ptr<Source> coordinate_source(const std::string& name, const Extent& extent, const Sequence& rows,
                                          const Sequence& columns, const Sequence& values) {
  return std::make_unique<CoordinateSource>(name, extent, rows, columns, values);
}

}  // namespace ivanov
