// Matrices and vectors in HDF5: dense datasets, and the compressed sparse groups of MATLAB and SciPy.
#include <cmath>

#include "io/hdf5.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr Index block = 1 << 16;

std::string parent_of(const std::string& name) { return name.substr(0, name.rfind('/')); }

class Hdf5Source : public Source {
 public:
  Hdf5Source(const std::string& path, const std::string& dataset)
      : file_(path, path, false), path_(path), name_(dataset) {
    if (name_.empty()) name_ = only_object();
    require(file_.has(name_), path, " has no dataset ", name_, ": it holds ", join(objects(), ", "));
    if (is_sparse(name_)) {
      open_sparse();
    } else {
      open_dense();
    }
    require(shape.rows > 0 && shape.columns > 0, path, " holds no numbers");
  }

  void read(int part, int parts, const Sink& sink) override {
    const Index slices = by_columns_ ? shape.columns : shape.rows;
    const Index width = by_columns_ ? shape.rows : shape.columns;
    const Sink in_slice =
        by_columns_ ? Sink([&](Index slice, Index place, double value) { sink(place, slice, value); }) : sink;
    const Index last = share_start(slices, part + 1, parts);
    const Index stride = shape.entries < 0 ? std::max<Index>(1, block / width) : block;
    for (Index first = share_start(slices, part, parts); first < last; first += stride) {
      const Index count = std::min(stride, last - first);
      if (shape.entries >= 0) {
        read_sparse(first, count, width, in_slice);
        continue;
      }
      const std::vector<double> values = file_.read(name_, first, count);
      for (Index i = 0; i < count * width; ++i) in_slice(first + i / width, i % width, values[i]);
    }
  }

 private:
  bool is_sparse(const std::string& group) const {
    return file_.has(group + "/jc") || file_.has(group + "/indptr");
  }

  std::vector<std::string> objects() const {
    std::vector<std::string> names;
    for (const std::string& dataset : file_.datasets()) {
      const std::string name = is_sparse(parent_of(dataset)) ? parent_of(dataset) : dataset;
      if (names.empty() || names.back() != name) names.push_back(name);
    }
    for (std::string& name : names) name = name.empty() ? "/" : name;
    return names;
  }

  std::string only_object() const {
    const std::vector<std::string> names = objects();
    require(!names.empty(), path_, " holds no numbers");
    require(names.size() == 1, path_, " is ambiguous: it holds ", join(names, ", "), "; name one, as in ",
            path_, ":", names[0]);
    return names[0];
  }

  void open_dense() {
    require(!file_.has_attribute(name_, "complex") || file_.extent(name_).size() == 1, path_,
            " is complex; only real data are supported");
    std::vector<Index> sizes = file_.extent(name_);
    require(sizes.size() <= 2, path_, ":", name_, " has ", sizes.size(),
            " dimensions: save a vector or a matrix");
    sizes.resize(2, 1);
    // MATLAB stores a matrix by columns, so HDF5 sees its transpose.
    by_columns_ = file_.has_attribute(name_, "MATLAB_class");
    shape = {sizes[by_columns_ ? 1 : 0], sizes[by_columns_ ? 0 : 1]};
  }

  Index length(const std::string& dataset) const {
    const std::vector<Index> sizes = file_.extent(dataset);
    require(sizes.size() == 1, path_, ":", dataset, " should have one dimension");
    return sizes[0];
  }

  void open_sparse() {
    by_columns_ = file_.has(name_ + "/jc");
    starts_ = name_ + (by_columns_ ? "/jc" : "/indptr");
    places_ = name_ + (by_columns_ ? "/ir" : "/indices");
    const Index slices = length(starts_) - 1;
    const char* attribute = by_columns_ ? "MATLAB_sparse" : "shape";
    require(file_.has_attribute(name_, attribute), path_, ":", name_, " is sparse, but lacks the attribute ",
            attribute);
    const std::vector<Index> sizes = file_.integer_attribute(name_, attribute);
    shape = {sizes.front(), by_columns_ ? slices : sizes.back(), length(places_)};
    require(length(name_ + "/data") == shape.entries && slices == (by_columns_ ? shape.columns : shape.rows),
            path_, ":", name_, " is damaged, or not compressed by rows: its arrays do not fit its shape");
    require(slices > 0 && file_.read(starts_, 0, 1)[0] == 0 &&
                file_.read(starts_, slices, 1)[0] == static_cast<double>(shape.entries),
            path_, ":", name_, " is damaged: its offsets do not span its entries");
  }

  void read_sparse(Index first, Index count, Index width, const Sink& sink) const {
    const std::vector<double> starts = file_.read(starts_, first, count + 1);
    const auto within = [](double value, Index end) {
      return value >= 0 && value < static_cast<double>(end) && value == std::floor(value);
    };
    require(std::all_of(starts.begin(), starts.end(),
                        [&](double start) { return within(start, shape.entries + 1); }) &&
                std::is_sorted(starts.begin(), starts.end()),
            path_, ":", name_, " is damaged: its offsets are out of order");
    const auto end = static_cast<Index>(starts.back());
    Index slice = 0;
    for (auto entry = static_cast<Index>(starts.front()); entry < end; entry += block) {
      const std::vector<double> places = file_.read(places_, entry, std::min(block, end - entry));
      const std::vector<double> values = file_.read(name_ + "/data", entry, std::min(block, end - entry));
      for (Index i = 0; i < static_cast<Index>(places.size()); ++i) {
        while (static_cast<double>(entry + i) >= starts[slice + 1]) ++slice;
        require(within(places[i], width), path_, ":", name_, " is damaged: an index is outside its shape");
        sink(first + slice, static_cast<Index>(places[i]), values[i]);
      }
    }
  }

  Hdf5File file_;
  std::string path_;
  std::string name_;
  std::string starts_;
  std::string places_;
  bool by_columns_ = false;
};

}  // namespace

std::unique_ptr<Source> open_hdf5(const std::string& path, const std::string& dataset) {
  return std::make_unique<Hdf5Source>(path, dataset);
}

}  // namespace ivanov
