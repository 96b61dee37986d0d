// Vectors and matrices in files. See docs/files.md. Every call is collective.
#pragma once

#include <string>

#include "ivanov/core.hpp"

namespace ivanov {

enum class Decimal { detect, point, comma };

struct ReadOptions {
  /// A column of a table: its number, from 1, or its name. Empty if the file is one row or column.
  std::string column;
  /// The decimal mark of a text file.
  Decimal decimal = Decimal::detect;
};

/// Reads text, Matrix Market, PETSc binary, NumPy or HDF5 ("file.h5:/dataset"), told apart by content.
IVANOV_API Ref<Vec> read_vector(MPI_Comm comm, const std::string& path, const ReadOptions& options = {});
IVANOV_API Ref<Mat> read_matrix(MPI_Comm comm, const std::string& path, const ReadOptions& options = {});

/// Writes in the format of the path's extension, and a DMDA's vector in natural order.
/// A failure leaves an existing file as it was. CSV and HDF5 keep the label.
IVANOV_API void write_vector(const std::string& path, Vec vector, const std::string& label = "solution");

/// Throws now if `write_vector` would later refuse the path.
IVANOV_API void check_output(MPI_Comm comm, const std::string& path);
/// Throws now if no file could be written at the path, whatever its format.
IVANOV_API void check_writable(MPI_Comm comm, const std::string& path);

}  // namespace ivanov
