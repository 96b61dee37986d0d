// The directions that a singular metric leaves free.
#pragma once

#include <string>
#include <vector>

#include "linalg/block.hpp"

namespace ivanov {

/// Orthonormal columns for the space, which may be null. `name` is that of the vectors like `like`.
Block columns_of(MatNullSpace space, Vec like, const std::string& name);
/// For each column, the global index of an entry, such that no combination vanishes on all of them.
std::vector<PetscInt> pivots_of(const Block& columns);

/// N, with orthonormal columns. Every member is collective, unless it is empty.
class NullSpace {
 public:
  /// From the matrix's MatNullSpace, if there is either. Refuses directions that the matrix does not
  /// annihilate.
  NullSpace(Mat matrix, Vec like);

  Index count() const { return columns_.count(); }
  bool empty() const { return count() == 0; }
  const Block& columns() const { return columns_; }
  /// Takes the free part out of the vector, and returns its coordinates.
  Coordinates remove_from(Vec vector) const;

  /// A definite copy of the assembled matrix, with one entry held for each column. Its solutions are the
  /// matrix's own for any right side that is orthogonal to N.
  Ref<Mat> pinned(Mat matrix) const;

 private:
  Block columns_;
};

}  // namespace ivanov
