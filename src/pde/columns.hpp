// Dense blocks: small ones that every rank holds alike, and one rank's rows of tall ones.
//
// SLEPc's BV does the same for a fixed width. These grow without a copy, and leave reductions to the caller,
// who can then make one serve several blocks.
#pragma once

#include <cstdlib>
#include <memory>
#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// Stored by columns.
struct Small {
  Small(int height = 0, int width = 0)
      : rows(height), columns(width), entries(static_cast<std::size_t>(height) * width) {}

  double& operator()(int row, int column) { return entries[row + static_cast<std::size_t>(column) * rows]; }
  double operator()(int row, int column) const {
    return entries[row + static_cast<std::size_t>(column) * rows];
  }
  double* column(int index) { return entries.data() + static_cast<std::size_t>(index) * rows; }
  const double* column(int index) const { return entries.data() + static_cast<std::size_t>(index) * rows; }
  /// Cut, or filled with zeros.
  Small resized(int height, int width) const;
  /// Adds up the ranks' parts. Collective.
  void reduce(MPI_Comm comm);
  bool finite() const;

  int rows;
  int columns;
  std::vector<double> entries;
};

Small transposed(const Small& matrix);
Small operator*(const Small& left, const Small& right);
/// Replaces a symmetric matrix by its eigenvectors, and returns the eigenvalues, largest first.
std::vector<double> diagonalise(Small& matrix);

class SmallLu {
 public:
  explicit SmallLu(Small matrix = {});
  /// Whether rounding error would swamp a solve.
  bool singular() const { return singular_; }
  void solve(double* right_side, bool transpose) const;

 private:
  Small factors_;
  std::vector<PetscBLASInt> pivots_;
  bool singular_ = false;
};

/// The storage of tall columns.
template <class Number>
class Tall {
 public:
  explicit Tall(PetscInt local_rows = 0) : rows_(local_rows) {}

  PetscInt rows() const { return rows_; }
  int count() const { return count_; }
  /// New columns hold anything. Memory is kept until `release`.
  void resize(int count);
  void release();
  Number* column(int index) const { return entries_.get() + static_cast<std::size_t>(index) * rows_; }
  void get(int index, Vec out) const;

 protected:
  PetscInt rows_;
  int count_ = 0;

 private:
  int room_ = 0;
  std::unique_ptr<Number, void (*)(void*)> entries_{nullptr, std::free};
};

class Columns : public Tall<double> {
 public:
  using Tall::Tall;

  void set(int index, Vec vector);
  /// Adds a multiple of the vector to the column.
  void add(int index, double factor, Vec vector);
  void scale(int index, double factor);
  void assign(const std::vector<Vec>& vectors);

  /// This rank's part of the products of its columns with `other`'s.
  Small dots(const Columns& other) const;
  /// out += the products of all columns with the local entries `vector`.
  void add_dots(const double* vector, double* out) const;
  /// out = this times weights. The weights may have fewer rows than there are columns.
  void combine(const Small& weights, Columns& out) const;
  void combine(const double* weights, double* out) const;
  /// Replaces the columns by at most as many combinations of them, in place.
  void transform(const Small& weights);
};

}  // namespace ivanov
