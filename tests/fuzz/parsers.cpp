// libFuzzer's entry to the file readers. IVANOV_FUZZ_PARSER names one. The first two bytes pick the options.
// A reader may refuse its input with an InputError. Anything else, or an entry outside the shape, is a bug.
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <optional>
#include <sstream>
#include <string>
#include <utility>

#include "containers.hpp"
#include "io/formats.hpp"

namespace {
using namespace ivanov;

Wanted wanted_by(unsigned variant) {
  const auto pick = [&](auto... choices) {
    const std::array all{choices...};
    const auto chosen = all[variant % all.size()];
    variant /= all.size();
    return chosen;
  };
  Wanted wanted;
  wanted.memory = 2e7;
  wanted.matrix = pick(true, false);
  wanted.options.column = pick("", "2", "y", "1:2");
  wanted.options.decimal = pick(Decimal::detect, Decimal::point, Decimal::comma);
  wanted.variable = pick("", "", "/A", "/2");
  wanted.options.rows = pick("", "", "1,3:");
  wanted.options.order = pick(Order::detect, Order::columns);
  wanted.size = pick(-1, 4);
  wanted.options.lines = pick("", "", "", "2:");
  wanted.options.header = pick(std::optional<bool>(), std::optional(false), std::optional(true));
  wanted.takes_complex = pick(true, false);
  return wanted;
}

void read_all(Selection& selection) {
  const Shape shape = selection.reading().shape;
  // `Input` refuses what the memory cannot hold.
  const double dense = static_cast<double>(shape.rows) * static_cast<double>(shape.columns);
  if (shape.entries < 0 ? dense > 1e6 : std::max({shape.rows, shape.columns, shape.entries}) > 1000000)
    return;
  const int parts = selection.parallel() ? 2 : 1;
  const Index halves = selection.reading().pairs ? 2 : 1;
  Index entries = 0;
  for (int part = 0; part < parts; ++part) {
    selection.read(part, parts, [&](Index row, Index column, Value) {
      if (row < 0 || row >= halves * shape.rows || column < 0 || column >= shape.columns) std::abort();
      ++entries;
    });
  }
  if (shape.entries < 0 ? entries != halves * shape.rows * shape.columns : entries > halves * shape.entries)
    std::abort();
}

void read_file(const std::string& parser, const std::string& content, const Wanted& wanted) {
  const std::string path = "fuzzed_" + parser;
  if (parser == "hdf5") {
    write_hdf5_from_script(path, content);
  } else if (parser == "npz") {
    write_zip_from_members(path, content);
  } else {
    const std::string head = parser == "mat" ? std::string(124, ' ') + std::string("\0\1IM", 4) : "\x1F\x8B";
    std::ofstream(path, std::ios::binary) << head << content;
  }
  read_all(Opened(path, wanted).selection());
}

std::unique_ptr<Source> open(const std::string& parser, std::istream& stream, const Wanted& wanted) {
  if (parser == "table") return open_table(stream, "fuzz", wanted);
  if (parser == "octave") return open_octave_text(stream, "fuzz", wanted);
  if (parser == "matrix_market") return open_matrix_market(stream, "fuzz", wanted);
  if (parser == "npy") return open_npy(stream, "fuzz");
  if (parser == "netcdf") return open_netcdf(stream, "fuzz", wanted);
  if (parser == "petsc") return open_petsc_binary(stream, "fuzz", wanted.matrix);
  return nullptr;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const std::string parser = std::getenv("IVANOV_FUZZ_PARSER");
  if (size < 2) return 0;
  const Wanted wanted = wanted_by(data[0] + 256U * data[1]);
  const std::string content(data + 2, data + size);
  std::istringstream stream(content);
  try {
    if (std::unique_ptr<Source> source = open(parser, stream, wanted)) {
      Selection selection(std::move(source), "fuzz", wanted);
      read_all(selection);
    } else {
      read_file(parser, content, wanted);
    }
  } catch (const InputError&) {
    // A refusal is a right answer.
  }
  return 0;
}
