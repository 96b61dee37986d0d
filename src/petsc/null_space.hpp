// The directions that a singular metric leaves free.
#pragma once

#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// N, with orthonormal columns. Every member is collective, unless it is empty.
class NullSpace {
 public:
  NullSpace() = default;
  /// From the matrix's MatNullSpace, if it has one. Refuses directions that the matrix does not annihilate.
  NullSpace(Mat matrix, Vec like);

  bool empty() const { return columns_.empty(); }
  const std::vector<Ref<Vec>>& columns() const { return columns_; }
  /// N^T vector
  std::vector<double> coordinates(Vec vector) const;
  /// out += factor N weights
  void accumulate(double factor, const std::vector<double>& weights, Vec out) const;
  /// Takes the free part out of the vector, and returns its coordinates.
  std::vector<double> remove_from(Vec vector) const;

  /// A definite copy of the assembled matrix, with one entry held for each column. Its solutions are the
  /// matrix's own for any right side that is orthogonal to N.
  Ref<Mat> pinned(Mat matrix) const;

 private:
  std::vector<Ref<Vec>> columns_;
};

/// Gives the matrix the span of these directions as its MatNullSpace. They need not be orthonormal.
IVANOV_API void set_null_space(Mat matrix, const std::vector<Ref<Vec>>& directions);

}  // namespace ivanov
