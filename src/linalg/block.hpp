// A block of long vectors, of which each rank holds its own rows.
//
// SLEPc's BV does the same for a fixed width. A block takes memory only as it grows, and changes its basis in
// place.
#pragma once

#include <cstdlib>
#include <functional>
#include <memory>
#include <vector>

#include "linalg/dense.hpp"

namespace ivanov {

/// One rank's rows, stored by columns.
template <class Number>
class Storage {
 public:
  explicit Storage(PetscInt local_rows) : rows_(local_rows) {}
  Storage(const Storage& other);
  Storage(Storage&&) noexcept = default;
  Storage& operator=(Storage&&) noexcept = default;

  PetscInt rows() const { return rows_; }
  Index count() const { return count_; }
  /// New columns hold anything. Memory is kept until `release`.
  void resize(Index count);
  void release();
  Number* column(Index index) const { return entries_.get() + index * rows_; }
  void get(Index index, Vec out) const;

 private:
  PetscInt rows_;
  Index count_ = 0;
  Index room_ = 0;
  std::unique_ptr<Number, void (*)(void*)> entries_{nullptr, std::free};
};

/// The members that return dot products are collective, but for those named `local`.
class Block : public Storage<double> {
 public:
  /// Rows that are worked on at a time, so that their share of a narrow block stays in the processor's cache.
  static constexpr PetscInt tile = 2048;

  /// The columns are laid out like this vector.
  explicit Block(Vec like);

  /// A copy of a column.
  Ref<Vec> vector(Index index) const;
  void set(Index index, Vec vector);
  void append(Vec vector, double factor = 1);
  void assign(const std::vector<Vec>& vectors);
  /// Adds a multiple of the vector to the column.
  void add(Index index, double factor, Vec vector);
  void scale(Index index, double factor);
  /// Multiplies each column entrywise.
  void mask(Vec mask);

  /// B^T vector. The columns before `first` are skipped, and get zeros.
  Coordinates dots(Vec vector, Index first = 0) const;
  /// B^T other
  Matrix dots(const Block& other) const;
  /// B^T diag(weights) B, for weights that are not negative.
  Matrix gram(Vec weights) const;
  Coordinates local_dots(const double* entries) const;
  Matrix local_dots(const Block& other) const;

  /// out += factor B weights. There may be fewer weights than columns, and leading zeros cost nothing.
  void accumulate(double factor, const Coordinates& weights, Vec out) const;
  /// B weights
  Ref<Vec> expanded(const Coordinates& weights) const;
  void expand(const Coordinates& weights, double* out) const;
  void expand(const Matrix& weights, Block& out) const;
  /// Replaces the columns by combinations of them.
  void transform(const Matrix& weights);

  /// For columns that are orthonormal in the inner product whose matrix `image` applies, returns the
  /// coordinates of `vector`. Its part outside them becomes a new column, unless it is below `negligible` or
  /// there are `capacity` columns. Overwrites `vector`. `on_negative` hears if its square is negative.
  Coordinates absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible, Index capacity,
                     const std::function<void()>& on_negative = {});

 private:
  Ref<Vec> like_;
};

}  // namespace ivanov
