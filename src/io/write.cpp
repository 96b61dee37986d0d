// Writing a vector in the format of a path's extension.
#include <charconv>
#include <map>

#include "io/binary.hpp"
#include "io/cells.hpp"
#include "io/files.hpp"
#include "io/output.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

enum class Format { text, csv, matrix_market, petsc_binary, npy, hdf5 };

Format format_of(const std::string& path) {
  const std::map<std::string, Format> formats = {
      {".txt", Format::text},          {".dat", Format::text},         {".csv", Format::csv},
      {".mtx", Format::matrix_market}, {".bin", Format::petsc_binary}, {".petsc", Format::petsc_binary},
      {".npy", Format::npy},           {".h5", Format::hdf5},          {".hdf5", Format::hdf5}};
  const auto found = formats.find(extension(path));
  require(found != formats.end(), "cannot write ", path,
          ": its extension must be .txt, .dat, .csv, .mtx, .bin, .petsc, .npy, .h5 or .hdf5");
  return found->second;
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

std::string header(Format format, Index length, const std::string& label) {
  std::string bytes;
  if (format == Format::csv) bytes = csv_label(label);
  if (format == Format::matrix_market)
    bytes = text("%%MatrixMarket matrix array real general\n", length, " 1\n");
  if (format == Format::petsc_binary) {
    append_bytes(bytes, VEC_FILE_CLASSID, sizeof(PetscInt), true);
    append_bytes(bytes, length, sizeof(PetscInt), true);
  }
  if (format == Format::npy) {
    constexpr std::size_t padded = 128;
    bytes = "\x93NUMPY";
    append_bytes(bytes, 1, 2, false);
    append_bytes(bytes, padded - 10, 2, false);
    bytes += text("{'descr': '<f8', 'fortran_order': False, 'shape': (", length, ",), }");
    bytes.resize(padded - 1, ' ');
    bytes += '\n';
  }
  return bytes;
}

std::string body(Format format, const std::vector<double>& values) {
  std::string bytes;
  for (const double value : values) {
    if (format == Format::petsc_binary || format == Format::npy) {
      append_bytes(bytes, bits_of(value), 8, format == Format::petsc_binary);
    } else {
      char digits[32];  // The shortest text that reads back to the same bits.
      bytes.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr) += '\n';
    }
  }
  return bytes;
}

}  // namespace

void check_output(MPI_Comm comm, const std::string& path) {
  format_of(path);
  check_writable(comm, path);
}

void write_vector(const std::string& path, Vec vector, const std::string& label) {
  const QuietErrors quiet;
  require(vector, "write_vector needs a vector");
  const Format format = format_of(path);
  if (format == Format::hdf5) {
    std::string dataset = label.empty() || label == "." ? "values" : label;
    std::replace(dataset.begin(), dataset.end(), '/', '_');
    return write_hdf5(path, vector, dataset, static_cast<Index>(label.size()),
                      [](Hdf5File& file) { file.set_attribute("format_version", 1); });
  }
  std::optional<AtomicFile> file;
  on_root(comm_of(vector), [&] { file.emplace(path).write(header(format, size(vector), label)); });
  for_each_block(vector,
                 [&](Index, const std::vector<double>& values) { file->write(body(format, values)); });
  on_root(comm_of(vector), [&] { file->commit(); });
}

}  // namespace ivanov
