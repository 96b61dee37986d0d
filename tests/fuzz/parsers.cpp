// libFuzzer's entry to the file parsers. IVANOV_FUZZ_PARSER names one: table, matrix_market, npy or petsc.
// A parser may refuse its input with an InputError. Anything else, or an entry outside the shape, is a bug.
#include <cstdlib>
#include <sstream>

#include "io/source.hpp"

namespace {
using namespace ivanov;

std::unique_ptr<Source> open(const std::string& parser, std::istream& stream, unsigned variant) {
  const char* columns[] = {"", "1", "2", "y"};
  const auto decimal = static_cast<Decimal>(variant / 4 % 3);
  if (parser == "table") return open_table(stream, "fuzz", {columns[variant % 4], decimal});
  if (parser == "matrix_market") return open_matrix_market(stream, "fuzz", decimal);
  if (parser == "npy") return open_npy(stream, "fuzz");
  return open_petsc_binary(stream, "fuzz", variant % 2);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const std::string parser = std::getenv("IVANOV_FUZZ_PARSER");
  if (size == 0) return 0;
  std::istringstream stream(std::string(data + 1, data + size));
  try {
    const auto source = open(parser, stream, data[0]);
    const Shape shape = source->shape;
    const int parts = parser == "npy" || parser == "petsc" ? 2 : 1;
    Index entries = 0;
    for (int part = 0; part < parts; ++part) {
      source->read(part, parts, [&](Index row, Index column, double) {
        if (row < 0 || row >= shape.rows || column < 0 || column >= shape.columns) std::abort();
        ++entries;
      });
    }
    if (shape.entries < 0 ? entries != shape.rows * shape.columns : entries > shape.entries) std::abort();
  } catch (const InputError&) {
  }
  return 0;
}
