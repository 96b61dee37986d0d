// Storage for the cache's distributed vectors.
#pragma once

#include <slepcbv.h>

#include <functional>
#include <vector>

#include "petsc/inner_product.hpp"
#include "trs/dense.hpp"

namespace ivanov {

/// Columns in narrow SLEPc BVs. Memory is taken only as the basis grows, growing copies nothing, and no
/// BV is so large that a 32-bit index into it overflows.
class Basis {
 public:
  Basis(Vec like, int capacity);

  int size() const { return size_; }
  int capacity() const { return capacity_; }
  /// Changes whenever a column that was there does.
  long version() const { return version_; }
  void clear() { size_ = 0, ++version_; }
  /// The coordinates of `vector`, in the inner product whose matrix `image` applies. Its part outside the
  /// basis becomes a new column, unless it is below `negligible` or there is no room. Overwrites `vector`.
  Coordinates absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible);
  /// The same in a metric, which is refused if it proves not to be definite.
  Coordinates absorb(Vec vector, InnerProduct& metric, double negligible);
  void copy_column(int column, Vec out) const;
  void add_to_column(int column, double factor, Vec vector);

  /// The dot products of `dual` with the columns from `first` on, and with `extra` in `extra_dot`, in
  /// one reduction.
  Coordinates dots(Vec dual, int first, Vec extra, double& extra_dot) const;
  Coordinates dots(Vec dual) const;
  /// V^T diag(weights) V. Rows of weight zero cost nothing.
  std::vector<Coordinates> gram(Vec weights) const;
  /// V weights, in a vector like `like`.
  Ref<Vec> expanded(const Coordinates& weights, Vec like) const;
  /// out += factor V weights. Leading zero weights cost nothing.
  void accumulate(double factor, const Coordinates& weights, Vec out) const;
  /// Replaces the columns by the given combinations of them.
  void transform(const std::vector<Coordinates>& combinations);

 private:
  Coordinates absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible,
                     InnerProduct* metric);
  /// Appends factor times the vector.
  void append(Vec vector, double factor);
  /// Calls visit(panel, offset of its first active column) with the columns [first, last) active.
  void for_each_panel(int first, int last, const std::function<void(BV, int)>& visit) const;
  Ref<BV> make_panel(int first_column) const;

  /// The vector itself, or its entries in the given plain one.
  Vec plain(Vec vector, Vec spare) const;

  Ref<Vec> like_;
  Ref<Vec> spare_;  ///< A BV takes no VecNest. For one, this and `like_` are plain vectors to pass entries
                    ///< through.
  int capacity_;
  int size_ = 0;
  long version_ = 0;
  std::vector<Ref<BV>> panels_;
};

}  // namespace ivanov
