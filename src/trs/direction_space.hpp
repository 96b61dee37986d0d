// The latest directions of a search, with their products.
#pragma once

#include "ball/term_matrix.hpp"
#include "linalg/block.hpp"

namespace ivanov {

/// It keeps V and A V, and so needs no product when the other matrix M changes. Every member is collective.
class DirectionSpace {
 public:
  DirectionSpace(Vec like, Index capacity) : capacity_(capacity), directions_(like), images_(like) {}

  Index size() const { return directions_.count(); }
  bool full() const { return size() >= capacity_; }
  void clear() { keep(Matrix(size(), 0)); }
  /// Goes on with another M, on the entries that the mask keeps, or on all.
  void follow(const TermMatrix& matrix, Vec mask);
  /// `image` is A times it.
  void add(Vec direction, Vec image, const TermMatrix& matrix);
  /// Keeps the later half, and this combination of all.
  void shrink(const Coordinates& kept);

  const Block& directions() const { return directions_; }
  const Block& images() const { return images_; }
  /// V^T A V and V^T M V.
  const Matrix& curvature() const { return curvature_; }
  const Matrix& penalty() const { return penalty_; }
  /// Whether no direction has lost entries to a mask since its product.
  bool exact() const { return exact_; }

 private:
  void keep(const Matrix& weights);

  Index capacity_;
  Block directions_;
  Block images_;
  Matrix curvature_;
  Matrix penalty_;
  bool exact_ = true;
};

}  // namespace ivanov
