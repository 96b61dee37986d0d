#include "io/hdf5.hpp"

#include <hdf5.h>

#include <cmath>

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

  /// Selects slices along the slowest dimension, and returns a space for them in memory.
  Id select(hid_t space, Index first, Index count) const {
    std::vector<hsize_t> sizes = dimensions(space);
    if (sizes.empty()) return Id(ok(H5Screate(H5S_SCALAR)));
    std::vector<hsize_t> start(sizes.size());
    start[0] = first;
    sizes[0] = count;
    ok(H5Sselect_hyperslab(space, H5S_SELECT_SET, start.data(), nullptr, sizes.data(), nullptr));
    return Id(ok(H5Screate_simple(static_cast<int>(sizes.size()), sizes.data(), nullptr)));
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
  const Id attribute(
      open_->ok(H5Aopen_by_name(open_->file, object.c_str(), name.c_str(), H5P_DEFAULT, H5P_DEFAULT)));
  const hssize_t count = open_->ok(H5Sget_simple_extent_npoints(Id(H5Aget_space(attribute))));
  require(count >= 1 && count <= 8, open_->shown, " has a damaged attribute ", name);
  std::vector<Index> values(count);
  open_->ok(H5Aread(attribute, H5T_NATIVE_INT64, values.data()));
  return values;
}

std::vector<Index> Hdf5File::extent(const std::string& dataset) const {
  const Id data = open_->dataset(dataset);
  const Id type(open_->ok(H5Dget_type(data)));
  const H5T_class_t kind = H5Tget_class(type);
  const std::string name = open_->shown + ":" + dataset;
  require(!(kind == H5T_COMPOUND && H5Tget_nmembers(type) == 2), name,
          " is complex; only real data are supported");
  require(kind == H5T_FLOAT || kind == H5T_INTEGER, name, " does not hold numbers");
  const Id space(open_->ok(H5Dget_space(data)));
  const std::vector<hsize_t> sizes = open_->dimensions(space);

  // HDF5 reads what was never written as zeros.
  double promised = 1;
  auto held = static_cast<double>(H5Dget_storage_size(data)) / static_cast<double>(H5Tget_size(type));
  const Id layout(open_->ok(H5Dget_create_plist(data)));
  std::vector<hsize_t> chunk(sizes.size(), 1);
  if (H5Pget_layout(layout) == H5D_CHUNKED) {
    hsize_t chunks = 0;
    open_->ok(H5Pget_chunk(layout, static_cast<int>(chunk.size()), chunk.data()));
    open_->ok(H5Dget_num_chunks(data, space, &chunks));
    held = static_cast<double>(chunks);
  }
  for (std::size_t i = 0; i < sizes.size(); ++i)
    promised *= std::ceil(static_cast<double>(sizes[i]) / static_cast<double>(chunk[i]));
  require(held >= promised || H5Pget_layout(layout) == H5D_VIRTUAL, name,
          ": the header promises more entries than were written to the file");
  return {sizes.begin(), sizes.end()};
}

std::vector<double> Hdf5File::read(const std::string& dataset, Index first, Index count) const {
  if (count == 0) return {};
  const Id data = open_->dataset(dataset);
  const Id space(open_->ok(H5Dget_space(data)));
  const Id memory = open_->select(space, first, count);
  std::vector<double> values(open_->ok(H5Sget_simple_extent_npoints(memory)));
  open_->ok(H5Dread(data, H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, values.data()));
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

void Hdf5File::create(const std::string& dataset, Index length) {
  const hsize_t size = length;
  open_->create(dataset, H5T_IEEE_F64LE, Id(H5Screate_simple(1, &size, nullptr)));
}

void Hdf5File::write(const std::string& dataset, Index first, const std::vector<double>& values) {
  const Id data = open_->dataset(dataset);
  const Id space(open_->ok(H5Dget_space(data)));
  const Id memory = open_->select(space, first, static_cast<Index>(values.size()));
  open_->ok(H5Dwrite(data, H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, values.data()));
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
