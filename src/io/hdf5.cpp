#include "io/hdf5.hpp"

#include <hdf5.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "io/extent.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// An HDF5 identifier of any kind.
class Id {
 public:
  explicit Id(hid_t id = -1) : id_(id) {}
  Id(Id&& other) noexcept : id_(other.release()) {}
  Id& operator=(Id&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Id() {
    if (id_ >= 0) H5Idec_ref(id_);
  }
  operator hid_t() const { return id_; }
  hid_t release() { return std::exchange(id_, -1); }

 private:
  hid_t id_;
};

/// Turns HDF5's own printing of errors off, and back to what the host had.
class Silence {
 public:
  Silence() {
    H5Eget_auto2(H5E_DEFAULT, &handler_, &context_);
    H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  }
  Silence(const Silence&) = delete;
  Silence& operator=(const Silence&) = delete;
  ~Silence() { H5Eset_auto2(H5E_DEFAULT, handler_, context_); }

 private:
  H5E_auto2_t handler_ = nullptr;
  void* context_ = nullptr;
};

std::string innermost_error() {
  std::string cause = "unknown cause";
  const auto keep = [](unsigned depth, const H5E_error2_t* error, void* out) -> herr_t {
    if (depth == 0 && error->desc) *static_cast<std::string*>(out) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep, &cause);
  return cause.substr(0, cause.find('\n'));
}

Encoding encoding_of(hid_t type) {
  const H5T_class_t kind = H5Tget_class(type);
  const int bytes = static_cast<int>(std::clamp<std::size_t>(H5Tget_size(type), 1, 64));
  const auto has_member = [&](const char* name) { return H5Tget_member_index(type, name) >= 0; };
  if (kind == H5T_FLOAT) return {'f', bytes, false};
  if (kind == H5T_INTEGER) return {H5Tget_sign(type) == H5T_SGN_NONE ? 'u' : 'i', bytes, false};
  if (kind == H5T_ENUM && has_member("TRUE")) return {'u', bytes, false};  // The booleans of h5py.
  const bool complex =
      kind == H5T_COMPOUND && H5Tget_nmembers(type) == 2 && (has_member("i") || has_member("imag"));
  return {complex ? 'c' : '\0', bytes, false};
}

/// Complex numbers are stored as h5py has them.
Id number_type(hid_t part, bool complex) {
  if (!complex) return Id(H5Tcopy(part));
  Id type(H5Tcreate(H5T_COMPOUND, 2 * sizeof(double)));
  H5Tinsert(type, "r", 0, part);
  H5Tinsert(type, "i", sizeof(double), part);
  return type;
}

}  // namespace

struct Hdf5File::Open {
  Silence silence;
  std::string shown;
  bool writing = false;
  Id file;

  template <class Status>
  Status ok(Status status) const {
    if (status >= 0) return status;
    throw InputError(writing ? text("cannot write ", shown, ": ", innermost_error())
                             : text(shown, " is cut short, damaged or not HDF5 (", innermost_error(), ")"));
  }

  Id dataset(const std::string& name) const { return Id(ok(H5Dopen2(file, name.c_str(), H5P_DEFAULT))); }

  std::vector<hsize_t> dimensions(hid_t space) const {
    std::vector<hsize_t> sizes(ok(H5Sget_simple_extent_ndims(space)));
    ok(H5Sget_simple_extent_dims(space, sizes.data(), nullptr));
    return sizes;
  }

  /// Selects a box, and returns a space for it in memory.
  Id select(hid_t space, const Extent& first, const Extent& count) const {
    if (count.empty()) return Id(ok(H5Screate(H5S_SCALAR)));
    const std::vector<hsize_t> start(first.begin(), first.end());
    const std::vector<hsize_t> sizes(count.begin(), count.end());
    ok(H5Sselect_hyperslab(space, H5S_SELECT_SET, start.data(), nullptr, sizes.data(), nullptr));
    return Id(ok(H5Screate_simple(static_cast<int>(sizes.size()), sizes.data(), nullptr)));
  }

  /// Negative if there is none.
  Id attribute(const std::string& object, const std::string& name) const {
    const bool exists = H5Aexists_by_name(file, object.c_str(), name.c_str(), H5P_DEFAULT) > 0;
    return Id(exists ? H5Aopen_by_name(file, object.c_str(), name.c_str(), H5P_DEFAULT, H5P_DEFAULT) : -1);
  }

  /// Throws if a failed read is due to a filter that this HDF5 lacks.
  void require_filters(hid_t data, const std::string& name) const {
    const Id layout(H5Dget_create_plist(data));
    for (int i = 0; i < H5Pget_nfilters(layout); ++i) {
      char called[64] = "";
      const H5Z_filter_t filter =
          H5Pget_filter2(layout, i, nullptr, nullptr, nullptr, sizeof called, called, nullptr);
      require(
          H5Zfilter_avail(filter) > 0, shown, ":", name, " is compressed with the filter '", called,
          "' (number ", filter,
          "), which this HDF5 lacks: save it with gzip, or name the plug-in's folder in HDF5_PLUGIN_PATH");
    }
  }

  Id create(const std::string& name, hid_t type, hid_t space) const {
    return Id(ok(H5Dcreate2(file, name.c_str(), type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT)));
  }
};

Hdf5File::Hdf5File(const std::string& path, const std::string& shown, bool create)
    : open_(std::make_unique<Open>()) {
  open_->shown = shown;
  open_->writing = create;
  const Id access(open_->ok(H5Pcreate(H5P_FILE_ACCESS)));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
  H5Pset_file_locking(access, false, true);  // Cluster file systems often have no locks.
#endif
  open_->file = Id(open_->ok(create ? H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access)
                                    : H5Fopen(path.c_str(), H5F_ACC_RDONLY, access)));
}

Hdf5File::~Hdf5File() = default;

void Hdf5File::close() { open_->ok(H5Fclose(open_->file.release())); }

bool Hdf5File::has(const std::string& name) const {
  return H5Oexists_by_name(open_->file, name.c_str(), H5P_DEFAULT) > 0;
}

bool Hdf5File::has_dataset(const std::string& name) const {
  return has(name) && Id(H5Dopen2(open_->file, name.c_str(), H5P_DEFAULT)) >= 0;
}

std::vector<std::string> Hdf5File::datasets() const {
  std::vector<std::string> names;
  const auto keep = [](hid_t group, const char* name, const H5L_info_t*, void* out) -> herr_t {
    if (Id(H5Dopen2(group, name, H5P_DEFAULT)) >= 0)
      static_cast<std::vector<std::string>*>(out)->push_back(text("/", name));
    return 0;
  };
  open_->ok(H5Lvisit(open_->file, H5_INDEX_NAME, H5_ITER_INC, keep, &names));
  return names;
}

bool Hdf5File::has_attribute(const std::string& object, const std::string& name) const {
  return H5Aexists_by_name(open_->file, object.c_str(), name.c_str(), H5P_DEFAULT) > 0;
}

std::vector<Index> Hdf5File::integer_attribute(const std::string& object, const std::string& name) const {
  const Id attribute = open_->attribute(object, name);
  const hssize_t count = open_->ok(H5Sget_simple_extent_npoints(Id(H5Aget_space(attribute))));
  require(count >= 1 && count <= 8, open_->shown, " has a damaged attribute ", name);
  std::vector<Index> values(count);
  open_->ok(H5Aread(attribute, H5T_NATIVE_INT64, values.data()));
  return values;
}

std::vector<double> Hdf5File::real_attribute(const std::string& object, const std::string& name) const {
  const Id attribute = open_->attribute(object, name);
  if (attribute < 0) return {};
  std::vector<double> values(open_->ok(H5Sget_simple_extent_npoints(Id(H5Aget_space(attribute)))));
  if (values.empty() || H5Aread(attribute, H5T_NATIVE_DOUBLE, values.data()) < 0) return {};
  return values;
}

bool Hdf5File::is_floating_attribute(const std::string& object, const std::string& name) const {
  const Id attribute = open_->attribute(object, name);
  return attribute >= 0 && H5Tget_class(Id(open_->ok(H5Aget_type(attribute)))) == H5T_FLOAT;
}

std::string Hdf5File::text_attribute(const std::string& object, const std::string& name) const {
  const Id attribute = open_->attribute(object, name);
  if (attribute < 0) return "";
  const Id type(open_->ok(H5Aget_type(attribute)));
  if (H5Tget_class(type) != H5T_STRING || H5Sget_simple_extent_npoints(Id(H5Aget_space(attribute))) != 1)
    return "";
  if (H5Tis_variable_str(type) > 0) {
    char* letters = nullptr;
    open_->ok(H5Aread(attribute, type, static_cast<void*>(&letters)));
    const std::unique_ptr<char, herr_t (*)(void*)> owner(letters, H5free_memory);
    return letters ? letters : "";
  }
  std::string letters(H5Tget_size(type), '\0');
  open_->ok(H5Aread(attribute, type, letters.data()));
  return letters.substr(0, letters.find('\0'));
}

Hdf5File::Dataset Hdf5File::describe(const std::string& dataset) const {
  const Id data = open_->dataset(dataset);
  const Id space(open_->ok(H5Dget_space(data)));
  const std::vector<hsize_t> sizes = open_->dimensions(space);
  std::vector<hsize_t> chunk(sizes.size(), 1);
  const Id layout(open_->ok(H5Dget_create_plist(data)));
  if (H5Pget_layout(layout) == H5D_CHUNKED)
    open_->ok(H5Pget_chunk(layout, static_cast<int>(chunk.size()), chunk.data()));
  Dataset found{{sizes.begin(), sizes.end()}, {chunk.begin(), chunk.end()}};
  if (H5Sget_simple_extent_type(space) == H5S_NULL) found.extent = found.chunk = {0};
  found.encoding = encoding_of(Id(open_->ok(H5Dget_type(data))));
  H5D_fill_value_t kind = H5D_FILL_VALUE_UNDEFINED;
  H5D_fill_time_t when = H5D_FILL_TIME_NEVER;
  double fill = 0;
  if (found.encoding.kind != 0 && found.encoding.kind != 'c' && H5Pfill_value_defined(layout, &kind) >= 0 &&
      kind == H5D_FILL_VALUE_USER_DEFINED && H5Pget_fill_time(layout, &when) >= 0 &&
      when != H5D_FILL_TIME_NEVER && H5Pget_fill_value(layout, H5T_NATIVE_DOUBLE, &fill) >= 0)
    found.fill = fill;
  return found;
}

Extent Hdf5File::extent(const std::string& dataset, bool gaps) const {
  const Dataset found = describe(dataset);
  const std::string name = open_->shown + ":" + dataset;
  require(found.encoding.kind != 0, name, " does not hold numbers");
  if (gaps || count_of(found.extent) == 0) return found.extent;

  // HDF5 reads what was never written as zeros.
  const Id data = open_->dataset(dataset);
  const H5D_layout_t layout = H5Pget_layout(Id(open_->ok(H5Dget_create_plist(data))));
  hsize_t held = H5Dget_storage_size(data) / found.encoding.bytes;
  if (layout == H5D_CHUNKED) open_->ok(H5Dget_num_chunks(data, Id(H5Dget_space(data)), &held));
  double promised = 1;
  for (std::size_t i = 0; i < found.extent.size(); ++i)
    promised *= std::ceil(static_cast<double>(found.extent[i]) / static_cast<double>(found.chunk[i]));
  require(static_cast<double>(held) >= promised || layout == H5D_VIRTUAL, name,
          ": the header promises more entries than were written to the file");
  return found.extent;
}

std::vector<double> Hdf5File::read(const std::string& dataset, const Extent& first, const Extent& count,
                                   bool imaginary) const {
  std::vector<double> values(static_cast<std::size_t>(count_of(count)));
  if (values.empty()) return values;
  const Id data = open_->dataset(dataset);
  const Id space(open_->ok(H5Dget_space(data)));
  const Id memory = open_->select(space, first, count);
  const Id stored(open_->ok(H5Dget_type(data)));
  Id type(open_->ok(H5Tcopy(H5T_NATIVE_DOUBLE)));
  if (encoding_of(stored).kind == 'c') {
    const int other = std::max(H5Tget_member_index(stored, "i"), H5Tget_member_index(stored, "imag"));
    const std::unique_ptr<char, herr_t (*)(void*)> name(
        H5Tget_member_name(stored, imaginary ? other : 1 - other), H5free_memory);
    type = Id(open_->ok(H5Tcreate(H5T_COMPOUND, sizeof(double))));
    open_->ok(H5Tinsert(type, name.get(), 0, H5T_NATIVE_DOUBLE));
  }
  try {
    open_->ok(H5Dread(data, type, memory, space, H5P_DEFAULT, values.data()));
  } catch (const InputError&) {
    open_->require_filters(data, dataset);
    throw;
  }
  return values;
}

std::string Hdf5File::read_text(const std::string& dataset) const {
  const Id data = open_->dataset(dataset);
  const Id type(open_->ok(H5Dget_type(data)));
  const bool one_string = H5Tget_class(type) == H5T_STRING && H5Tis_variable_str(type) == 0 &&
                          H5Dget_storage_size(data) == H5Tget_size(type) &&
                          H5Sget_simple_extent_npoints(Id(H5Dget_space(data))) == 1;
  require(one_string, open_->shown, " is damaged: ", dataset, " is not text");
  std::string content(H5Tget_size(type), '\0');
  open_->ok(H5Dread(data, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, content.data()));
  return content;
}

void Hdf5File::set_attribute(const std::string& name, Index value) {
  const Id attribute(open_->ok(H5Acreate2(open_->file, name.c_str(), H5T_STD_I64LE, Id(H5Screate(H5S_SCALAR)),
                                          H5P_DEFAULT, H5P_DEFAULT)));
  open_->ok(H5Awrite(attribute, H5T_NATIVE_INT64, &value));
}

void Hdf5File::create(const std::string& dataset, const Extent& extent, bool complex) {
  const std::vector<hsize_t> sizes(extent.begin(), extent.end());
  open_->create(dataset, number_type(H5T_IEEE_F64LE, complex),
                Id(H5Screate_simple(static_cast<int>(sizes.size()), sizes.data(), nullptr)));
}

// A run of entries is a few boxes: each is the largest that starts where the last has ended.
void Hdf5File::write(const std::string& dataset, Index first, const std::vector<double>& values) {
  const Id data = open_->dataset(dataset);
  const Id space(open_->ok(H5Dget_space(data)));
  const Extent extent = describe(dataset).extent;
  const int parts = describe(dataset).encoding.kind == 'c' ? 2 : 1;
  for (Index done = 0, size = static_cast<Index>(values.size()) / parts; done < size;) {
    Extent start(extent.size());
    Extent count(extent.size(), 1);
    Index rest = first / parts + done;
    Index taken = 1;
    bool whole = true;
    for (std::size_t axis = extent.size(); axis-- > 0; rest /= extent[axis]) {
      start[axis] = rest % extent[axis];
      if (whole) count[axis] = std::min(extent[axis] - start[axis], (size - done) / taken);
      taken *= count[axis];
      whole = whole && count[axis] == extent[axis];
    }
    const Id memory = open_->select(space, start, count);
    open_->ok(H5Dwrite(data, number_type(H5T_NATIVE_DOUBLE, parts == 2), memory, space, H5P_DEFAULT,
                       values.data() + parts * done));
    done += taken;
  }
  open_->ok(H5Dflush(data));
}

void Hdf5File::write_text(const std::string& dataset, const std::string& content) {
  const Id type(open_->ok(H5Tcopy(H5T_C_S1)));
  open_->ok(H5Tset_size(type, content.size()));
  open_->ok(H5Tset_strpad(type, H5T_STR_NULLPAD));
  const Id data = open_->create(dataset, type, Id(H5Screate(H5S_SCALAR)));
  open_->ok(H5Dwrite(data, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, content.data()));
  open_->ok(H5Dflush(data));
}

}  // namespace ivanov
