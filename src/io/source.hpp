// An array in a file, whatever its format. Sources know nothing of MPI.
#pragma once

#include <algorithm>
#include <complex>
#include <functional>
#include <istream>
#include <limits>
#include <memory>
#include <string>
#include <vector>

#include "io/ranges.hpp"
#include "ivanov/io.hpp"

namespace ivanov {

using Value = std::complex<double>;
/// Takes an entry. Indices start at zero, and are within the shape. Entries at one place add up.
using Sink = std::function<void(Index row, Index column, Value value)>;
/// An array's sizes.
using Extent = std::vector<Index>;

struct Shape {
  Index rows = 0;
  Index columns = 0;
  /// How many entries `read` gives at most, or -1 if it gives each one exactly once.
  Index entries = -1;
};

/// What a caller asks of a file, and what it knows beforehand. That picks a variable, and settles doubts.
struct Wanted {
  ReadOptions options;
  bool matrix = false;
  Index size = -1;  ///< Of a vector, or of both sides of a matrix.
  bool square = false;
  bool takes_complex = false;  ///< Whether a complex file gives pairs, as any does under the option.
  std::string variable;        ///< What follows the colon in the file's name.
  std::string spoken_for;      ///< A variable that another input has taken.
  std::string option;          ///< The option that names the file, if one does.
  double memory = std::numeric_limits<double>::infinity();  ///< In bytes, of one rank.
  int ranks = 1;

  /// How the caller sets a member of ReadOptions, for messages.
  std::string setting(const std::string& name) const {
    return option.empty() ? "ReadOptions::" + name : option + "_" + name;
  }
  Ranges rows() const { return {options.rows, setting("rows")}; }
};

/// How strongly the first row of a table resembles the numbers that pandas writes for a header.
enum class HeaderDoubt { none, possible, likely };

/// Making one checks its header against the length of the file. Errors are InputErrors that name the file.
class Source {
 public:
  virtual ~Source() = default;
  /// Gives one of `parts` shares of the entries. Unless `parallel`, there is but one.
  virtual void read(int part, int parts, const Sink& sink) = 0;

  Shape shape;
  /// Set for more than two dimensions. The columns then run over all but the first, the last one fastest.
  Extent extent;
  bool parallel = false;
  /// The order in which the program that wrote the file makes a vector of an array.
  Order order = Order::rows;
  /// Whether missing values, which are given as NaN, have a mark of their own in the file.
  bool has_fill = false;
  bool complex = false;

  // How the file was understood.
  std::string variable;
  std::vector<std::string> taken;
  std::vector<std::string> left_out;

  // For a text table.
  bool is_table = false;  ///< It has picked its columns, and it reads only `needed_rows`.
  Ranges needed_rows;
  bool named_columns = false;
  /// Whether a row too many could be a header: none was found, and the last row is not called a total.
  bool may_start_with_header = false;
  HeaderDoubt header_doubt = HeaderDoubt::none;
};

/// The start of a share, when `count` things are split as evenly as PETSc does.
inline Index share_start(Index count, int part, int parts) {
  return count / parts * part + std::min<Index>(part, count % parts);
}

// A stream must outlive its source.
std::unique_ptr<Source> open_table(std::istream& stream, const std::string& path, const Wanted& wanted);
std::unique_ptr<Source> open_octave_text(std::istream& stream, const std::string& path, const Wanted& wanted);
std::unique_ptr<Source> open_matrix_market(std::istream& stream, const std::string& path,
                                           const Wanted& wanted);
std::unique_ptr<Source> open_npy(std::istream& stream, const std::string& path);
std::unique_ptr<Source> open_netcdf(std::istream& stream, const std::string& path, const Wanted& wanted);
/// Of several objects in the file, takes the first matrix, or the first vector.
std::unique_ptr<Source> open_petsc_binary(std::istream& stream, const std::string& path, bool want_matrix);
std::unique_ptr<Source> open_hdf5(const std::string& path, const Wanted& wanted);
std::unique_ptr<Source> open_npz(const std::string& path, const Wanted& wanted);
std::unique_ptr<Source> open_mat(const std::string& path, const Wanted& wanted);

}  // namespace ivanov
