// NumPy's .npz, a zip archive of .npy files, and the sparse matrices that SciPy stores in one.
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/unpack.hpp"

#ifdef IVANOV_HAS_LIBZIP
#include <zip.h>

#include <map>

#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/npy.hpp"
#include "io/sparse.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

class Archive {
 public:
  explicit Archive(const std::string& path) : path_(path) {
    int code = 0;
    zip_t* opened = zip_open(path.c_str(), ZIP_RDONLY, &code);
    if (!opened) {
      zip_error_t error;
      zip_error_init_with_code(&error, code);
      const std::string cause = zip_error_strerror(&error);
      zip_error_fini(&error);
      throw InputError(text(path, " is cut short or damaged (", cause, ")"));
    }
    zip_.reset(opened, zip_discard);
    for (zip_int64_t index = 0; index < zip_get_num_entries(opened, 0); ++index) {
      zip_stat_t member;
      if (zip_stat_index(opened, index, 0, &member) != 0 || extension(member.name) != ".npy") continue;
      const std::string name = member.name;
      members_["/" + name.substr(0, name.size() - 4)] = member;
    }
    require(!members_.empty(), path,
            " is a zip archive of no .npy files, such as .xlsx: save the table as CSV");
  }

  bool has(const std::string& name) const { return members_.count(name) > 0; }
  std::string shown(const std::string& name) const { return path_ + ":" + name; }

  std::vector<Variable> variables() const {
    std::vector<Variable> variables;
    for (const auto& member : members_) {
      const NpyHeader header(*open(member.first), shown(member.first));
      variables.push_back(
          {member.first, header.numeric ? std::optional(header.extent) : std::nullopt, header.defect});
    }
    return variables;
  }

  std::shared_ptr<std::istream> open(const std::string& name) const {
    require(has(name), path_, " is damaged: it lacks ", name);
    const zip_stat_t member = members_.at(name);
    const auto start = [zip = zip_, index = member.index, shown = shown(name)]() -> Unpacker {
      zip_file_t* opened = zip_fopen_index(zip.get(), index, 0);
      if (!opened) throw InputError(text(shown, " cannot be unpacked (", zip_strerror(zip.get()), ")"));
      const std::shared_ptr<zip_file_t> file(opened, [zip](zip_file_t* done) { zip_fclose(done); });
      return [file, shown](char* buffer, std::size_t size) {
        const zip_int64_t count = zip_fread(file.get(), buffer, size);
        if (count < 0) throw InputError(text(shown, " is damaged (", zip_file_strerror(file.get()), ")"));
        return static_cast<std::size_t>(count);
      };
    };
    require(member.size < (zip_uint64_t{1} << 60U), shown(name), " is damaged: its size is absurd");
    return unpacked_stream(start, static_cast<Index>(member.size), shown(name));
  }

  NpyHeader header(const std::string& name) const {
    const auto stream = open(name);
    NpyHeader found(*stream, shown(name));
    found.require_whole(*stream, shown(name));
    return found;
  }

  /// The member's numbers as they are stored.
  Sequence sequence(const std::string& name) const {
    const NpyHeader found = header(name);
    const auto size = static_cast<Index>(count_of(found.extent));
    return {size,
            [stream = open(name), shown = shown(name), found, size](Index first) -> Sequence::Next {
              const Index offset = found.offset + first * found.encoding.bytes;
              return [stream, values = BinaryArray(*stream, shown, found.encoding, offset,
                                                   size - first)]() mutable { return values.next_value(); };
            },
            found.encoding.kind == 'c'};
  }

  /// A short array of whole numbers.
  Extent integers(const std::string& name, double most) const {
    const Sequence numbers = sequence(name);
    require(static_cast<double>(numbers.size) <= most, shown(name), " is damaged: it is too long");
    const Sequence::Next next = numbers.from(0);
    Extent values(numbers.size);
    for (Index& value : values) value = whole_number(next().real(), shown(name));
    return values;
  }

  /// A short string of ASCII, whether of bytes or of Unicode.
  std::string word(const std::string& name) const {
    const auto stream = open(name);
    const Index offset = NpyHeader(*stream, shown(name)).offset;
    std::string letters(64, '\0');
    stream->seekg(offset).read(letters.data(), static_cast<Index>(letters.size()));
    letters.erase(std::remove(letters.begin(), letters.end(), '\0'), letters.end());
    return letters;
  }

 private:
  std::string path_;
  std::shared_ptr<zip_t> zip_;
  std::map<std::string, zip_stat_t> members_;
};

class Member : public Source {
 public:
  Member(const Archive& archive, const std::string& name)
      : stream_(archive.open(name)), array_(open_npy(*stream_, archive.shown(name))) {
    shape = array_->shape;
    extent = array_->extent;
    complex = array_->complex;
    parallel = true;
  }
  void read(int part, int parts, const Sink& sink) override { array_->read(part, parts, sink); }

 private:
  std::shared_ptr<std::istream> stream_;
  std::unique_ptr<Source> array_;
};

/// Entry (k, j) of the data stands in column j, on the diagonal offsets[k].
class Diagonals : public Source {
 public:
  Diagonals(const Archive& archive, const Extent& sizes, double memory)
      : offsets_(archive.integers("/offsets", memory / sizeof(Index))), data_(archive, "/data") {
    require(sizes.size() == 2 && sizes[0] > 0 && sizes[1] > 0 && data_.extent.empty() &&
                data_.shape.rows == static_cast<Index>(offsets_.size()),
            archive.shown("/data"), " is damaged: it does not fit the matrix's shape");
    shape = {sizes[0], sizes[1], data_.shape.rows * data_.shape.columns};
    complex = data_.complex;
    parallel = true;
  }

  void read(int part, int parts, const Sink& sink) override {
    data_.read(part, parts, [&](Index diagonal, Index column, Value value) {
      const Index row = column - offsets_[diagonal];
      if (row >= 0 && row < shape.rows && column < shape.columns) sink(row, column, value);
    });
  }

 private:
  Extent offsets_;
  Member data_;
};

std::unique_ptr<Source> open_sparse(const Archive& archive, const std::string& format,
                                    const std::string& path, double memory) {
  Extent sizes = archive.integers("/shape", 8);
  const std::size_t dimensions = sizes.size();
  require(dimensions <= 2, path, " is a sparse array of ", dimensions,
          " dimensions: reshape it to one or two");
  if (dimensions == 1) sizes.insert(sizes.begin(), 1);
  if (format == "dia") return std::make_unique<Diagonals>(archive, sizes, memory);
  const Sequence values = archive.sequence("/data");
  if (format == "coo" && archive.has("/coords")) {
    require(squeezed(archive.header("/coords").extent).size() < 2 ||
                archive.header("/coords").stored == Order::rows,
            path, " has its coordinates in an unusual order: save the matrix as CSR");
    const auto axis = [&](Index number) -> Sequence {
      const Sequence all = archive.sequence("/coords");
      const Index each = all.size / std::max<Index>(static_cast<Index>(dimensions), 1);
      return {each, [=](Index first) { return all.from(number * each + first); }};
    };
    return dimensions == 1 ? coordinate_source(path, sizes, constant(0, values.size), axis(0), values)
                           : coordinate_source(path, sizes, axis(0), axis(1), values);
  }
  if (format == "coo")
    return coordinate_source(path, sizes, archive.sequence("/row"), archive.sequence("/col"), values);
  require(format == "csr" || format == "csc" || format == "bsr", path, " has the unknown sparse format '",
          listed({format}), "'");
  Compressed arrays{format == "csc" ? Order::columns : Order::rows, archive.sequence("/indptr"),
                    archive.sequence("/indices"), values};
  if (format == "bsr") {
    const NpyHeader blocks = archive.header("/data");
    require(blocks.extent.size() == 3 && blocks.stored == Order::rows, path,
            " has its blocks in an unusual order: save the matrix as CSR");
    arrays.block_rows = blocks.extent[1];
    arrays.block_columns = blocks.extent[2];
  }
  return compressed_source(path, sizes, arrays);
}

}  // namespace

std::unique_ptr<Source> open_npz(const std::string& path, const Wanted& wanted) {
  const Archive archive(path);
  if (wanted.variable.empty() && archive.has("/format") && archive.has("/shape") && archive.has("/data")) {
    const std::string format = archive.word("/format");
    std::unique_ptr<Source> source = open_sparse(archive, format, path, wanted.memory);
    source->taken.push_back("SciPy's " + format);
    return source;
  }
  // Arrays that were saved by hand do not say whether they go by rows or by columns.
  require(!wanted.variable.empty() || !archive.has("/indptr"), path,
          " holds the arrays of a sparse matrix, but not its format: save it with scipy.sparse.save_npz");
  const std::vector<Variable> variables = archive.variables();
  const std::size_t chosen = choose_variable(variables, wanted, path);
  auto source = std::make_unique<Member>(archive, variables[chosen].name);
  note_choice(variables, chosen, *source);
  return source;
}

}  // namespace ivanov
#else
std::unique_ptr<ivanov::Source> ivanov::open_npz(const std::string& path, const Wanted& /*wanted*/) {
  fail_without(path, "a zip archive, such as .npz", "libzip (libzip-dev)", "save each array as .npy");
}
#endif
