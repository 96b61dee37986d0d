// A matrix or vector in a file, whatever its format. Sources know nothing of MPI.
#pragma once

#include <istream>
#include <memory>
#include <vector>

#include "ivanov/io.hpp"

namespace ivanov {

using Index = std::int64_t;
/// Takes an entry. Indices start at zero, and are within the shape. Entries at one place add up.
using Sink = std::function<void(Index row, Index column, double value)>;

struct Shape {
  Index rows = 0;
  Index columns = 0;
  /// How many entries `read` gives at most, or -1 if it gives each one exactly once.
  Index entries = -1;
};

/// Making one checks its header against the length of the file. Errors are InputErrors that name the file.
class Source {
 public:
  virtual ~Source() = default;
  /// Gives one of `parts` shares of the entries. A text file has but one.
  virtual void read(int part, int parts, const Sink& sink) = 0;
  Shape shape;
};

/// The start of a share, when `count` things are split as evenly as PETSc does.
inline Index share_start(Index count, int part, int parts) {
  return count / parts * part + std::min<Index>(part, count % parts);
}

// The stream must outlive the source.
/// With `options.column`, the table has that one column.
std::unique_ptr<Source> open_table(std::istream& stream, const std::string& path, const ReadOptions& options);
std::unique_ptr<Source> open_matrix_market(std::istream& stream, const std::string& path, Decimal decimal);
std::unique_ptr<Source> open_npy(std::istream& stream, const std::string& path);
/// Of several objects in the file, takes the first matrix, or the first vector.
std::unique_ptr<Source> open_petsc_binary(std::istream& stream, const std::string& path, bool want_matrix);
/// With no `dataset`, the file must hold just one.
std::unique_ptr<Source> open_hdf5(const std::string& path, const std::string& dataset);

/// The index of a column given by its number from 1, or by its name in one of the header rows.
Index find_column(const std::string& column, Index columns,
                  const std::vector<std::vector<std::string>>& headers, const std::string& path);

}  // namespace ivanov
