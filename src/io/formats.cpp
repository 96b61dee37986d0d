#include "io/formats.hpp"

#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "io/cells.hpp"
#include "io/files.hpp"
#include "io/unpack.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

using namespace std::string_view_literals;

enum class Format { table, octave, matrix_market, npy, petsc_binary, netcdf, hdf5, zip, mat, gzip };

/// A banner may stand below a title. Without one, a coordinate list would pass for a table of three columns.
Format detect_text(std::istream& stream, const std::string& path, double memory) {
  constexpr long top_lines = 20;
  Lines lines(stream, path, memory);
  bool after_name = false;
  for (std::string line; lines.number() < top_lines && lines.next(line);) {
    if (lower_case(line.substr(0, 80)).find("%matrixmarket") != std::string::npos)
      return Format::matrix_market;
    if (after_name && line.rfind("# type: ", 0) == 0) {
      // Other programs describe a table with such comments too.
      for (const char* word :
           {"matrix", "scalar", "range", "string", "bool", "cell", "struct", "function handle"}) {
        if (line.find(word) != std::string::npos) return Format::octave;
      }
    }
    after_name = line.rfind("# name: ", 0) == 0;
  }
  const std::string kind = extension(extension(path) == ".gz" ? path.substr(0, path.size() - 3) : path);
  require(kind != ".mtx" && kind != ".mm", path, " lacks the banner %%MatrixMarket on its first line");
  return Format::table;
}

Format detect(std::istream& stream, const std::string& path, double memory) {
  std::string head(2056, '\0');
  head.resize(stream.read(head.data(), static_cast<std::streamsize>(head.size())).gcount());
  const auto starts = [&](std::string_view magic, std::size_t at = 0) {
    return head.size() >= at && head.compare(at, magic.size(), magic) == 0;
  };
  for (const std::size_t user_block : {0, 512, 1024, 2048}) {
    if (starts("\x89HDF\r\n", user_block)) return Format::hdf5;
  }
  if (starts("\x93NUMPY")) return Format::npy;
  if (starts("\0\x12\x7B"sv) || starts("\0\0\0\0\0\x12\x7B"sv)) return Format::petsc_binary;
  if (starts("CDF\1") || starts("CDF\2") || starts("CDF\5")) return Format::netcdf;
  if (starts("\x1F\x8B")) return Format::gzip;
  if (starts("PK\3\4") || starts("PK\5\6")) return Format::zip;
  if (starts("MATLAB 5") || starts("\0\1IM"sv, 124) || starts("\1\0MI"sv, 124)) return Format::mat;

  const std::pair<std::string_view, const char*> unread[] = {
      {"BZh91AY", "compressed with bzip2: unpack it, or use gzip"},
      {"\xFD"
       "7zXZ",
       "compressed with xz: unpack it, or use gzip"},
      {"\x28\xB5\x2F\xFD", "compressed with Zstandard: unpack it, or use gzip"},
      {"Octave-1-", "in Octave's own binary format: save it with -v7, -hdf5 or -text"},
      {"RDX3\n", "in R's own format: save it with write.csv"},
      {"X\n\0\0\0"sv, "in R's own format: save it with write.csv"},
      {"PAR1\x15", "in the Parquet format: save it as CSV"},
      {"\xD0\xCF\x11\xE0", "a workbook of an old Excel: save the table as CSV"}};
  for (const auto& [magic, what] : unread) require(!starts(magic), path, " is ", what);
  require(extension(path) != ".mat" || head.substr(0, 4).find('\0') == std::string::npos, path,
          " is a MAT-file of version 4: save it with -v7");
  return detect_text(stream, path, memory);
}

std::unique_ptr<Source> open(Format format, std::istream& stream, const std::string& path,
                             const Wanted& wanted) {
  const bool one_array =
      format == Format::matrix_market || format == Format::npy || format == Format::petsc_binary;
  require(!one_array || wanted.variable.empty(), "cannot read ", path, ":", wanted.variable,
          ": this format has no variables to name");
  require(format == Format::table || (wanted.options.lines.empty() && !wanted.options.header.value_or(false)),
          path, " is no text table, so ", wanted.setting("lines"), " and ", wanted.setting("header"),
          " do not apply");
  switch (format) {
    case Format::octave:
      return open_octave_text(stream, path, wanted);
    case Format::matrix_market:
      return open_matrix_market(stream, path, wanted);
    case Format::npy:
      return open_npy(stream, path);
    case Format::petsc_binary:
      return open_petsc_binary(stream, path, wanted.matrix);
    case Format::netcdf:
      return open_netcdf(stream, path, wanted);
    case Format::hdf5:
      return open_hdf5(path, wanted);
    case Format::zip:
      return open_npz(path, wanted);
    case Format::mat:
      return open_mat(path, wanted);
    default:
      return open_table(stream, path, wanted);
  }
}

}  // namespace

Opened::Opened(const std::string& path, const Wanted& wanted) : file_(open_input(path)) {
  Format format = detect(file_, path, wanted.memory);
  if (format == Format::gzip) {
    unpacked_ = gunzipped(file_, path, wanted.memory * wanted.ranks);
    format = detect(*unpacked_, path, wanted.memory);
    // The readers of the other formats jump about in the file.
    require(format <= Format::npy, path, " is gzip around a binary format: unpack it first");
  }
  std::unique_ptr<Source> source = open(format, unpacked_ ? *unpacked_ : file_, path, wanted);
  if (unpacked_) source->parallel = false;
  selection_ = std::make_unique<Selection>(std::move(source), path, wanted);
}

}  // namespace ivanov
