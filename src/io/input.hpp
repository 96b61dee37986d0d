// A file opened on a communicator, whose entries are streamed to the ranks that own their rows.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "io/formats.hpp"

namespace ivanov {

struct Entry {
  PetscInt row;
  PetscInt column;
  double value;
};

/// All ranks read their share of a binary file. Rank 0 alone reads text and MAT-files. Every member is
/// collective.
class Input {
 public:
  /// Refuses a shape that the indices or the memory cannot hold.
  Input(MPI_Comm comm, const std::string& name, Wanted wanted);

  MPI_Comm comm() const { return comm_; }
  const Reading& reading() const { return reading_; }
  /// The rows that are given for each one of the shape.
  int parts() const { return reading_.pairs ? 2 : 1; }
  /// Hands each rank the entries of its rows, a block at a time. Rows are split as PETSc does by default.
  void distribute(const std::function<void(const std::vector<Entry>&)>& receive);

 private:
  void share_reading();
  void require_room(const Wanted& wanted) const;

  MPI_Comm comm_;
  std::string path_;
  std::optional<Opened> file_;
  bool parallel_ = false;
  Reading reading_;
};

/// Each reads the input's entries, which can be done once.
Ref<Vec> to_vector(Input& input);
/// With `joins`, pairs of rows become complex ones.
Ref<Mat> to_matrix(Input& input, bool joins = false);

/// Replaces a square matrix by its symmetric part, if single precision explains the rest. Returns whether it
/// did.
bool remove_rounding_asymmetry(Mat matrix);

/// The error for a matrix whose first row may or may not be a header.
InputError doubtful_header(const std::string& path, const Wanted& wanted);

}  // namespace ivanov
