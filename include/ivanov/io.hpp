// Vectors and matrices in files. See docs/files.md. Every call is collective.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

enum class Decimal { detect, point, comma };

/// How an array's entries follow each other in a vector: by rows, with the last index fastest, or by columns.
/// `detect` is by columns for the files of MATLAB and Octave, and by rows for all others.
enum class Order { detect, rows, columns };

struct ReadOptions {
  /// A column of a table: its number, from 1, or its name. Or several, as "2:5". Empty for all.
  std::string column;
  /// The decimal mark of a text file.
  Decimal decimal = Decimal::detect;
  /// The rows to take, from 1 and ascending, as "1:10,15,20:". Empty for all.
  std::string rows = {};
  /// The lines of a text file to look at, in the same form.
  std::string lines = {};
  /// Whether the first row that holds a number is a header.
  std::optional<bool> header = {};
  /// Unless it is `detect`, a vector may also be read from a matrix.
  Order order = Order::detect;
  /// Whether a NaN, an empty cell or a fill value is read as NaN. Otherwise it is refused.
  bool keep_missing = false;
  bool keep_infinite = false;  ///< The same for plus and minus infinity.
  /// Whether each row becomes two, its real and its imaginary part, as DataType::pairs has them. Otherwise
  /// only a complex PETSc reads a complex file.
  bool pairs = false;
};

/// The array that a vector stands for.
struct ArrayLayout {
  std::vector<long> sizes;  ///< As NumPy or MATLAB give them. Empty for a plain vector.
  Order order = Order::rows;
  bool pairs = false;  ///< Whether two entries make a complex number.
};

/// The content tells the format. "file:/NAME" picks a variable, and "file:/2" the second table of a text
/// file.
IVANOV_API Ref<Vec> read_vector(MPI_Comm comm, const std::string& path, const ReadOptions& options = {});
IVANOV_API Ref<Mat> read_matrix(MPI_Comm comm, const std::string& path, const ReadOptions& options = {});

/// Writes in the format of the path's extension, and a DMDA's vector in natural order.
/// The file is complex if the vector has an imaginary part. A failure leaves an existing file as it was. CSV
/// and HDF5 keep the label.
IVANOV_API void write_vector(const std::string& path, Vec vector, const std::string& label = "solution");
/// The same, but .npy and HDF5 keep the array's shape, and so does Matrix Market in two dimensions.
IVANOV_API void write_array(const std::string& path, Vec vector, const ArrayLayout& layout,
                            const std::string& label = "solution");
/// Writes named vectors of one DMDA as a .vts file for ParaView. A grid without coordinates is the unit cube.
IVANOV_API void write_paraview(const std::string& path,
                               const std::vector<std::pair<std::string, Vec>>& fields);

/// Segments, triangles or tetrahedra, as there are one, two or three coordinates.
struct SimplexMesh {
  std::vector<Ref<Vec>> coordinates;  ///< x, y and z, each with an entry for each node.
  std::vector<PetscInt>
      cells;  ///< The global numbers of the corners of this rank's cells, one after another.
};
/// Writes named vectors with an entry for each node as a .vtu file.
IVANOV_API void write_paraview(const std::string& path, const SimplexMesh& mesh,
                               const std::vector<std::pair<std::string, Vec>>& fields);

/// Throws now if `write_vector` would later refuse the path.
IVANOV_API void check_output(MPI_Comm comm, const std::string& path);
/// Throws now if no file could be written at the path, whatever its format.
IVANOV_API void check_writable(MPI_Comm comm, const std::string& path);

}  // namespace ivanov
