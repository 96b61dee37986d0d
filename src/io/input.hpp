// A file opened on a communicator, whose entries are streamed to the ranks that own their rows.
#pragma once

#include <fstream>

#include "io/source.hpp"

namespace ivanov {

struct Entry {
  PetscInt row;
  PetscInt column;
  double value;
};

/// All ranks read their share of a binary file. Rank 0 alone parses text. Every member is collective.
class Input {
 public:
  /// Refuses a shape that the indices or the memory cannot hold. A vector is made a column.
  Input(MPI_Comm comm, const std::string& name, const ReadOptions& options, bool matrix);

  const Shape& shape() const { return shape_; }
  /// Hands each rank the entries of its rows, a block at a time. Rows are split as PETSc does by default.
  void distribute(const std::function<void(const std::vector<Entry>&)>& receive);

 private:
  void open(const std::string& name, const ReadOptions& options, bool matrix);
  void require_room(bool matrix) const;

  MPI_Comm comm_;
  std::string path_;
  std::ifstream stream_;
  std::unique_ptr<Source> source_;
  bool parallel_ = false;
  Shape shape_;
  Index only_column_ = -1;
  bool transposed_ = false;
};

}  // namespace ivanov
