// The variables in an HDF5 file, by the conventions of MATLAB, Octave, netCDF and the packages that store
// sparse matrices.
#pragma once

#include <string>
#include <vector>

#include "io/hdf5.hpp"
#include "io/variables.hpp"

namespace ivanov {

enum class Storage { dense, by_rows, by_columns, coordinates };

struct Hdf5Object {
  Variable variable;
  Storage storage = Storage::dense;
  /// Whether it is MATLAB's or Octave's. HDF5 sees their dense arrays with the sizes reversed.
  bool column_major = false;
  /// The dataset; or the offsets or rows, the indices, and the values.
  std::vector<std::string> datasets;
};

/// `named` is among them if it exists, even where only a link leads to it. It becomes that variable's name.
std::vector<Hdf5Object> list_objects(const Hdf5File& file, std::string& named);

/// PETSc's viewer stores the two parts of a complex vector along a last axis.
bool has_axis_of_parts(const Hdf5File& file, const std::string& dataset);

}  // namespace ivanov
