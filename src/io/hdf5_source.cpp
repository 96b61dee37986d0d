// Reading a variable of an HDF5 file, in whole chunks, so that each is unpacked once.
#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "io/extent.hpp"
#include "io/hdf5_objects.hpp"
#include "io/packing.hpp"
#include "io/sparse.hpp"
#include "io/unpack.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

using File = std::shared_ptr<const Hdf5File>;

/// A dataset in boxes of whole chunks, numbered with the last index fastest.
class Tiles {
 public:
  Tiles(File file, std::string dataset, const std::string& name, double memory, bool gaps = false)
      : file_(std::move(file)), dataset_(std::move(dataset)), extent_(file_->extent(dataset_, gaps)) {
    constexpr double enough_entries = 1 << 16;
    const Hdf5File::Dataset found = file_->describe(dataset_);
    require_room_to_unpack("a chunk of " + name, count_of(found.chunk) * (found.encoding.bytes + 24), memory);
    require(count_of(extent_) < 1e15, name, ": the header promises more entries than any memory holds");
    tile_ = found.chunk;
    axis_of_parts_ = has_axis_of_parts(*file_, dataset_);
    complex_ = axis_of_parts_ || found.encoding.kind == 'c';
    if (axis_of_parts_) extent_.pop_back(), tile_.pop_back();
    count_ = count_of(extent_) > 0 ? 1 : 0;
    for (std::size_t axis = tile_.size(); axis-- > 0 && count_of(extent_) > 0;) {
      const auto more = std::max<Index>(1, static_cast<Index>(enough_entries / count_of(tile_)));
      tile_[axis] = std::min(extent_[axis], tile_[axis] * more);
      count_ *= across(axis);
    }
  }

  const Extent& extent() const { return extent_; }
  Index count() const { return count_; }
  bool complex() const { return complex_; }
  /// The entries of a tile that no edge cuts.
  Index size() const { return static_cast<Index>(count_of(tile_)); }

  struct Tile {
    Extent first;
    Extent count;
    std::vector<Value> values;
  };
  Tile read(Index number) const {
    Tile tile{tile_, tile_, {}};
    for (std::size_t axis = tile_.size(); axis-- > 0; number /= across(axis)) {
      tile.first[axis] = number % across(axis) * tile_[axis];
      tile.count[axis] = std::min(tile_[axis], extent_[axis] - tile.first[axis]);
    }
    const auto read_part = [&](int part) {
      Extent first = tile.first;
      Extent count = tile.count;
      if (axis_of_parts_) first.push_back(part), count.push_back(1);
      return file_->read(dataset_, first, count, part == 1);
    };
    const std::vector<double> real = read_part(0);
    tile.values.assign(real.begin(), real.end());
    const std::vector<double> imaginary = complex_ ? read_part(1) : std::vector<double>();
    for (std::size_t i = 0; i < imaginary.size(); ++i) tile.values[i].imag(imaginary[i]);
    return tile;
  }

 private:
  Index across(std::size_t axis) const { return (extent_[axis] + tile_[axis] - 1) / tile_[axis]; }

  File file_;
  std::string dataset_;
  Extent extent_;
  Extent tile_;
  Index count_ = 1;
  bool complex_ = false;
  bool axis_of_parts_ = false;
};

Packing packing_of(const Hdf5File& file, const std::string& dataset) {
  const bool netcdf =
      file.has_attribute("/", "_NCProperties") || file.has_attribute(dataset, "_Netcdf4Coordinates");
  const auto attribute = [&](const std::string& key) -> Packing::Numbers {
    return {file.real_attribute(dataset, key), file.is_floating_attribute(dataset, key)};
  };
  return {attribute, file.describe(dataset).encoding, netcdf, file.text_attribute(dataset, "_Unsigned")};
}

/// Steps to the next place in a box, last index fastest.
void advance(Extent& at, const Extent& sizes) {
  for (std::size_t axis = at.size(); axis-- > 0 && ++at[axis] == sizes[axis];) at[axis] = 0;
}

class Dense : public Source {
 public:
  Dense(const File& file, const Hdf5Object& object, const std::string& name, double memory)
      : packing_(packing_of(*file, object.datasets[0])),
        tiles_(file, object.datasets[0], name, memory, marks_gaps(file->describe(object.datasets[0]).fill)),
        stored_(object.column_major ? Order::columns : Order::rows),
        sizes_(object.column_major ? tiles_.extent() : object.variable.extent.value_or(Extent())) {
    set_extent(*this, object.variable.extent.value_or(Extent()), name);
    packing_.note(*this);
    complex = tiles_.complex();
    parallel = true;
  }

  void read(int part, int parts, const Sink& sink) override {
    const Index last = share_start(tiles_.count(), part + 1, parts);
    for (Index number = share_start(tiles_.count(), part, parts); number < last; ++number) {
      const Tiles::Tile tile = tiles_.read(number);
      Extent at(sizes_.size());
      for (const Value value : tile.values) {
        Index index = 0;
        for (std::size_t axis = 0; axis < at.size(); ++axis)
          index = index * sizes_[axis] + tile.first[axis] + at[axis];
        give(*this, stored_, index, {packing_(value.real()), complex ? packing_(value.imag()) : 0}, sink);
        advance(at, tile.count);
      }
    }
    if (part == 0 && sizes_ != tiles_.extent()) give_absent_entries(sink);
  }

 private:
  /// Whether entries that were never written are read as missing.
  bool marks_gaps(std::optional<double> fill) const { return fill && std::isnan(packing_(*fill)); }

  void give_absent_entries(const Sink& sink) const {
    Extent at(sizes_.size());
    for (Index index = 0; index < shape.rows * shape.columns; ++index, advance(at, sizes_)) {
      if (!std::equal(at.begin(), at.end(), tiles_.extent().begin(), std::less<>()))
        give(*this, stored_, index, NAN, sink);
    }
  }

  Packing packing_;
  Tiles tiles_;
  Order stored_;
  Extent sizes_;  ///< As they are stored. Along netCDF's unlimited dimensions, they may exceed the dataset's.
};

Sequence sequence(const File& file, const std::string& dataset, const std::string& name, double memory) {
  if (!file->has(dataset)) return {0, [](Index) { return Sequence::Next(); }};  // As MATLAB stores zeros.
  const Tiles tiles(file, dataset, name, memory);
  require(squeezed(tiles.extent()).size() <= 1, name, " is damaged: ", dataset, " should have one dimension");
  return {static_cast<Index>(count_of(tiles.extent())),
          [tiles](Index first) -> Sequence::Next {
            return [tiles, size = tiles.size(), next = first, values = std::vector<Value>()]() mutable {
              if (values.empty() || next % size == 0) values = tiles.read(next / size).values;
              return values[next++ % size];
            };
          },
          tiles.complex()};
}

std::unique_ptr<Source> open_object(const File& file, const Hdf5Object& object, const std::string& name,
                                    double memory) {
  if (object.storage == Storage::dense) return std::make_unique<Dense>(file, object, name, memory);
  const auto array = [&](std::size_t i) { return sequence(file, object.datasets[i], name, memory / 3); };
  const Extent extent = object.variable.extent.value_or(Extent());
  if (object.storage == Storage::coordinates)
    return coordinate_source(name, extent, array(0), array(1), array(2));
  const Order by = object.storage == Storage::by_rows ? Order::rows : Order::columns;
  std::unique_ptr<Source> source = compressed_source(name, extent, {by, array(0), array(1), array(2)});
  source->taken.emplace_back(by == Order::rows ? "compressed by rows" : "compressed by columns");
  return source;
}

}  // namespace

std::unique_ptr<Source> open_hdf5(const std::string& path, const Wanted& wanted) {
  const auto file = std::make_shared<const Hdf5File>(path, path, false);
  Wanted named = wanted;
  const std::vector<Hdf5Object> objects = list_objects(*file, named.variable);
  std::vector<Variable> variables(objects.size());
  std::transform(objects.begin(), objects.end(), variables.begin(),
                 [](const auto& each) { return each.variable; });
  const std::size_t chosen = choose_variable(variables, named, path);
  std::unique_ptr<Source> source =
      open_object(file, objects[chosen], path + ":" + variables[chosen].name, wanted.memory);
  source->order = objects[chosen].column_major ? Order::columns : Order::rows;
  note_choice(variables, chosen, *source);
  return source;
}

}  // namespace ivanov
