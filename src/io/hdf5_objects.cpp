#include "io/hdf5_objects.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "io/extent.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr auto absent = std::string::npos;

std::string parent_of(const std::string& name) {
  return name.substr(0, std::max<std::size_t>(name.rfind('/'), 1));
}
std::string child(const std::string& group, const char* name) {
  return (group == "/" ? "" : group) + "/" + name;
}

class Conventions {
 public:
  Conventions(const Hdf5File& file, const std::vector<std::string>& datasets) : file_(file) {
    for (const std::string& dataset : datasets) {
      const std::vector<double> dimensions = netcdf_dimensions(dataset);
      const Extent extent = dimensions.empty() ? Extent() : file_.describe(dataset).extent;
      for (std::size_t axis = 0; axis < std::min(dimensions.size(), extent.size()); ++axis)
        lengths_[dimensions[axis]] = std::max(lengths_[dimensions[axis]], extent[axis]);
    }
  }

  /// The group that makes one variable of this dataset and others, or else the dataset.
  std::string owner(const std::string& dataset) const {
    std::string group = parent_of(dataset);
    if (is_octave(group)) return group;
    if (dataset != "/" && file_.has(child(group, "cidx")) && is_octave(parent_of(group)))
      return parent_of(group);
    return is_sparse(group) ? group : dataset;
  }

  bool is_variable(const std::string& name) const {
    return file_.has_dataset(name) || is_octave(name) || is_sparse(name);
  }

  Hdf5Object describe(const std::string& name) const {
    Hdf5Object object{{name}};
    try {
      if (is_octave(name)) {
        describe_octave(name, object);
      } else if (is_sparse(name)) {
        describe_sparse(name, object);
      } else {
        object.column_major = file_.has_attribute(name, "MATLAB_class");
        describe_dense(name, object);
      }
    } catch (const InputError& error) {
      object.variable.defect = text("cannot be read: ", error.what());
    }
    return object;
  }

 private:
  /// netCDF's numbers for a variable's dimensions.
  std::vector<double> netcdf_dimensions(const std::string& dataset) const {
    std::vector<double> numbers = file_.real_attribute(dataset, "_Netcdf4Coordinates");
    if (numbers.empty() && file_.text_attribute(dataset, "CLASS") == "DIMENSION_SCALE")
      numbers = file_.real_attribute(dataset, "_Netcdf4Dimid");
    if (!std::all_of(numbers.begin(), numbers.end(), [](double number) { return number >= 0; }))
      numbers.clear();
    return numbers;
  }

  /// An unlimited dimension is as long as the longest variable along it. The others end in fill values.
  Extent padded(const std::string& dataset, Extent extent) const {
    const std::vector<double> dimensions = netcdf_dimensions(dataset);
    for (std::size_t axis = 0; axis < std::min(dimensions.size(), extent.size()); ++axis) {
      const auto found = lengths_.find(dimensions[axis]);
      if (found != lengths_.end()) extent[axis] = std::max(extent[axis], found->second);
    }
    return extent;
  }

  bool is_octave(const std::string& group) const {
    return file_.has_dataset(child(group, "type")) && file_.has(child(group, "value")) &&
           (file_.has_attribute(group, "OCTAVE_NEW_FORMAT") || file_.has_attribute(group, "OCTAVE_GLOBAL"));
  }

  bool is_sparse(const std::string& group) const {
    return file_.has(child(group, "jc")) || file_.has(child(group, "indptr")) ||
           (file_.has(child(group, "row")) && file_.has(child(group, "col")) &&
            file_.has(child(group, "data")) && !sparse_shape(group).empty());
  }

  void describe_dense(const std::string& dataset, Hdf5Object& object) const {
    const Hdf5File::Dataset found = file_.describe(dataset);
    const std::string group = parent_of(dataset);
    const std::string matlab_class = file_.text_attribute(dataset, "MATLAB_class");
    const bool numeric_class = matlab_class.empty() || matlab_class == "double" || matlab_class == "single" ||
                               matlab_class == "logical" || matlab_class.find("int") < 2;
    const bool bare_dimension =
        file_.text_attribute(dataset, "NAME").rfind("This is a netCDF dimension but", 0) == 0;
    if (found.encoding.kind == 0 || !numeric_class || bare_dimension) return;
    Variable& variable = object.variable;
    object.datasets = {dataset};
    variable.extent = object.column_major ? reversed(found.extent) : padded(dataset, found.extent);
    // pandas stores a frame's index beside its values, and its columns in a block for each type.
    const bool part_of_frame =
        file_.has_attribute(group, "pandas_type") &&
        (dataset.find("values", group.size()) == absent || file_.has(child(group, "block1_values")));
    variable.auxiliary = part_of_frame || dataset.rfind("/#", 0) == 0 ||
                         file_.text_attribute(dataset, "CLASS") == "DIMENSION_SCALE";
    if (has_axis_of_parts(file_, dataset)) variable.extent->pop_back();
    if (file_.has_attribute(dataset, "MATLAB_empty")) variable.extent = Extent{0, 0};
  }

  Index scalar(const std::string& dataset) const {
    const Extent extent = file_.extent(dataset);
    require(count_of(extent) == 1, dataset, " should be one number");
    return whole_number(file_.read(dataset, Extent(extent.size()), extent)[0], dataset);
  }

  void describe_octave(const std::string& group, Hdf5Object& object) const {
    const std::string type = file_.read_text(child(group, "type"));
    const std::string value = child(group, "value");
    const auto is = [&](const char* word) { return type.find(word) != absent; };
    object.column_major = true;
    if (is("range")) {
      object.variable.extent = Extent{0};
      object.variable.defect = "is a range, of which Octave stores only the ends: save [x] instead";
    } else if (is("sparse")) {
      object.storage = Storage::by_columns;
      object.datasets = {value + "/cidx", value + "/ridx", value + "/data"};
      object.variable.extent = Extent{scalar(value + "/nr"), scalar(value + "/nc")};
    } else if (!is("struct") && (is("matrix") || is("scalar") || is("bool"))) {
      describe_dense(value, object);
      if (file_.has_attribute(group, "OCTAVE_EMPTY_MATRIX")) object.variable.extent = Extent{0, 0};
    }
  }

  Extent sparse_shape(const std::string& group) const {
    std::vector<double> sizes = file_.real_attribute(group, "shape");
    if (sizes.empty()) sizes = file_.real_attribute(group, "h5sparse_shape");
    const std::string dataset = child(group, "shape");
    if (sizes.empty() && file_.has_dataset(dataset) && file_.describe(dataset).extent == Extent{2})
      sizes = file_.read(dataset, {0}, {2});
    Extent extent;
    for (const double size : sizes) extent.push_back(whole_number(size, group));
    return extent;
  }

  std::string sparse_format(const std::string& group) const {
    for (const char* key : {"encoding-type", "h5sparse_format", "format", "sparse_format"}) {
      if (const std::string format = file_.text_attribute(group, key); !format.empty())
        return lower_case(format.substr(0, 3));
    }
    return "";
  }

  Index slices(const std::string& offsets) const {
    return whole_number(count_of(file_.describe(offsets).extent), offsets) - 1;
  }

  void describe_sparse(const std::string& group, Hdf5Object& object) const {
    const auto arrays = [&](const char* first, const char* second) {
      object.datasets = {child(group, first), child(group, second), child(group, "data")};
    };
    if (file_.has(child(group, "jc"))) {
      const std::vector<double> rows = file_.real_attribute(group, "MATLAB_sparse");
      require(rows.size() == 1, "it is sparse, but lacks the attribute MATLAB_sparse");
      arrays("jc", "ir");
      object.storage = Storage::by_columns;
      object.column_major = true;
      object.variable.extent = Extent{whole_number(rows[0], group), slices(object.datasets[0])};
      return;
    }
    const Extent extent = sparse_shape(group);
    require(extent.size() == 2, "it is sparse, but lacks the attribute shape");
    object.variable.extent = extent;
    if (!file_.has(child(group, "indptr"))) {
      arrays("row", "col");
      object.storage = Storage::coordinates;
      return;
    }
    arrays("indptr", "indices");
    std::string format = sparse_format(group);
    // With an attribute `shape` and no format, a square matrix is by rows, as docs/files.md defines.
    require(!format.empty() || extent[0] != extent[1] || file_.has_attribute(group, "shape"),
            "it could be compressed by rows or by columns: give it the attribute format, csr or csc");
    if (format.empty()) format = slices(object.datasets[0]) == extent[0] ? "csr" : "csc";
    require(format == "csr" || format == "csc", "its sparse format is neither csr nor csc");
    object.storage = format == "csr" ? Storage::by_rows : Storage::by_columns;
  }

  const Hdf5File& file_;
  std::map<double, Index> lengths_;  ///< Of netCDF's dimensions.
};

/// One slash before each name, and none after the last.
std::string tidied(const std::string& name) {
  std::string path;
  std::istringstream words(name);
  for (std::string word; std::getline(words, word, '/');)
    path += word.empty() || word == "." ? "" : "/" + word;
  return path.empty() ? "/" : path;
}

}  // namespace

bool has_axis_of_parts(const Hdf5File& file, const std::string& dataset) {
  if (!file.has_attribute(dataset, "complex")) return false;
  const Extent extent = file.describe(dataset).extent;
  return extent.size() > 1 && extent.back() == 2 &&
         file.real_attribute(dataset, "complex") != std::vector{0.0} &&
         !file.has_attribute(dataset, "MATLAB_class");
}

std::vector<Hdf5Object> list_objects(const Hdf5File& file, std::string& named) {
  const std::vector<std::string> datasets = file.datasets();
  const Conventions conventions(file, datasets);
  std::set<std::string> names;
  for (const std::string& dataset : datasets) names.insert(conventions.owner(dataset));
  if (!named.empty()) named = tidied(named);
  if (!named.empty() && conventions.is_variable(named)) {
    // The dataset "value" of an Octave variable stands for that variable.
    const std::string owner = conventions.owner(named);
    if (named == child(owner, "value")) named = owner;
    names.insert(named);
  }
  std::vector<Hdf5Object> objects;
  objects.reserve(names.size());
  for (const std::string& name : names) objects.push_back(conventions.describe(name));
  return objects;
}

}  // namespace ivanov
