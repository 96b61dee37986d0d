// Writing a vector in the format of a path's extension.
#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/binary.hpp"
#include "io/cells.hpp"
#include "io/extent.hpp"
#include "io/files.hpp"
#include "io/output.hpp"
#include "petsc/complex.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

enum class Format { text, csv, matrix_market, petsc_binary, npy, hdf5 };

std::optional<Format> find_format(const std::string& path) {
  const std::map<std::string, Format> formats = {
      {".txt", Format::text},          {".dat", Format::text},         {".csv", Format::csv},
      {".mtx", Format::matrix_market}, {".bin", Format::petsc_binary}, {".petsc", Format::petsc_binary},
      {".npy", Format::npy},           {".h5", Format::hdf5},          {".hdf5", Format::hdf5}};
  const auto found = formats.find(extension(path));
  return found == formats.end() ? std::nullopt : std::optional(found->second);
}

Format format_of(const std::string& path) {
  if (const auto format = find_format(path)) return *format;
  throw InputError(text("cannot write ", path,
                        ": its extension must be .txt, .dat, .csv, .mtx, .bin, .petsc, .npy, .h5 or .hdf5"));
}

/// A leading apostrophe keeps a spreadsheet from taking the label for a formula or a number.
std::string csv_label(const std::string& label) {
  const bool misread = label.empty() ||
                       std::string_view("=+-@\t\r\n ,;").find(label[0]) != std::string_view::npos ||
                       looks_like_value(label);
  std::string cell = misread ? "\"'" : "\"";
  for (const char c : label) cell += c == '"' ? "\"\"" : c == '\n' || c == '\r' ? " " : std::string(1, c);
  return cell + "\"\n";
}

std::string header(Format format, const Extent& extent, bool complex, const std::string& label) {
  std::string bytes;
  if (format == Format::csv) bytes = csv_label(label);
  if (format == Format::matrix_market)
    bytes = text("%%MatrixMarket matrix array ", complex ? "complex" : "real", " general\n", extent[0], " ",
                 extent.size() > 1 ? extent[1] : 1, "\n");
  if (format == Format::petsc_binary) {
    append_bytes(bytes, VEC_FILE_CLASSID, sizeof(PetscInt), true);
    append_bytes(bytes, extent[0], sizeof(PetscInt), true);
  }
  if (format == Format::npy) {
    constexpr std::size_t alignment = 64;
    constexpr std::size_t preamble = 10;
    std::string dictionary =
        text("{'descr': '<", complex ? "c16" : "f8", "', 'fortran_order': False, 'shape': (");
    for (const Index size : extent) dictionary += text(size, ",");
    dictionary += "), }";
    dictionary.append(alignment - 1 - (preamble + dictionary.size()) % alignment, ' ') += '\n';
    bytes = "\x93NUMPY";
    append_bytes(bytes, 1, 2, false);
    append_bytes(bytes, dictionary.size(), 2, false);
    bytes += dictionary;
  }
  return bytes;
}

/// The entries of an array, from the other order into this one.
Ref<Vec> reordered(Vec vector, const Extent& extent, Order order, int parts) {
  const Ref<Vec> natural = in_natural_order(vector);
  Ref<Vec> result = make_vector(comm_of(vector), size(vector));
  const Extent sizes = order == Order::rows ? extent : reversed(extent);
  std::vector<PetscInt> places(local_size(result));
  PetscInt first = 0;
  check(VecGetOwnershipRange(result, &first, nullptr));
  for (PetscInt& place : places) {
    place = static_cast<PetscInt>(parts * place_by_columns(sizes, first / parts) + first % parts);
    ++first;
  }
  Ref<IS> from;
  Ref<VecScatter> scatter;
  check(ISCreateGeneral(comm_of(vector), local_size(result), places.data(), PETSC_USE_POINTER, from.out()));
  check(VecScatterCreate(natural, from, result, nullptr, scatter.out()));
  check(VecScatterBegin(scatter, natural, result, INSERT_VALUES, SCATTER_FORWARD));
  check(VecScatterEnd(scatter, natural, result, INSERT_VALUES, SCATTER_FORWARD));
  return result;
}

std::string body(Format format, const std::vector<double>& values, bool complex) {
  std::string bytes;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double value = values[i];
    if (format == Format::petsc_binary || format == Format::npy) {
      append_bytes(bytes, bits_of(value), 8, format == Format::petsc_binary);
    } else {
      char digits[32];  // The shortest text that reads back to the same bits.
      const bool second = complex && i % 2 == 1;
      const bool in_one_word = second && format != Format::matrix_market;
      if (second) bytes += !in_one_word ? " " : std::signbit(value) ? "" : "+";
      bytes.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
      bytes += in_one_word ? "j\n" : second || !complex ? "\n" : "";
    }
  }
  return bytes;
}

}  // namespace

bool has_output_format(const std::string& path) { return find_format(path).has_value(); }

void check_output(MPI_Comm comm, const std::string& path) {
  format_of(path);
  check_writable(comm, path);
}

void write_vector(const std::string& path, Vec vector, const std::string& label) {
  write_array(path, vector, {}, label);
}

void write_array(const std::string& path, Vec given, const ArrayLayout& layout, const std::string& label) {
  const QuietErrors quiet;
  require(given, "writing ", path, " needs a vector");
  const Format format = format_of(path);
  // VecLoad reads only its own kind of scalars.
  const bool native =
      !layout.pairs && (has_imaginary_part(given) || (complex_build && format == Format::petsc_binary));
  const Ref<Vec> values = native ? pairs_of(in_natural_order(given)) : Ref<Vec>(given);
  const int parts = native || layout.pairs ? 2 : 1;
  require(size(values) % parts == 0, "cannot write ", path, ": pairs need an even number of entries");
  Extent extent(layout.sizes.begin(), layout.sizes.end());
  require(extent.empty() || (parts * count_of(extent) == size(values) &&
                             *std::min_element(extent.begin(), extent.end()) > 0),
          "cannot write ", path, ": the vector has ", size(values) / parts, " entries, but the array is ",
          shown(extent));
  const bool shaped = format == Format::npy || format == Format::hdf5 ||
                      (format == Format::matrix_market && extent.size() == 2);
  if (!shaped || extent.empty()) extent = {size(values) / parts};
  const Order stored = format == Format::matrix_market ? Order::columns : Order::rows;
  const bool same_order =
      extent.size() == 1 || (layout.order == Order::columns) == (stored == Order::columns);
  const Ref<Vec> vector = same_order ? values : reordered(values, extent, stored, parts);
  if (format == Format::hdf5) {
    std::string dataset = label.empty() || label == "." ? "values" : label;
    std::replace(dataset.begin(), dataset.end(), '/', '_');
    return write_hdf5(path, vector, dataset, extent, static_cast<Index>(label.size()),
                      [](Hdf5File& file) { file.set_attribute("format_version", 1); });
  }
  MPI_Comm comm = comm_of(given);
  if (!in_first_group(comm)) return;
  std::optional<AtomicFile> file;
  on_root(comm, [&] { file.emplace(path).write(header(format, extent, parts == 2, label)); });
  for_each_block(
      vector, [&](Index, const std::vector<double>& block) { file->write(body(format, block, parts == 2)); });
  on_root(comm, [&] { file->commit(); });
}

}  // namespace ivanov
