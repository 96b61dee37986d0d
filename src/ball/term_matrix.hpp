// The matrices sum_e D_e^T C_e D_e of a ball's terms, for small symmetric blocks C_e.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "ivanov/problem.hpp"
#include "linalg/dense.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// Has a row for each of this rank's terms.
using Terms = Eigen::ArrayXXd;

/// The matrix is assembled unless D is a shell or has long rows, as wavelets do. Every member that takes or
/// gives a vector or a matrix is collective.
class TermMatrix {
 public:
  /// With no components, D is the identity. A preconditioner takes at most `bytes` on each rank, and reads
  /// the options -<prefix>ivanov_face_*. A sparse `constant` is added to each matrix, and may be null.
  TermMatrix(std::vector<Ref<Mat>> components, Vec like, double bytes, std::string prefix, Ref<Mat> constant);

  /// The typical size of each entry, if they differ.
  Ref<Vec> scales;
  /// The vector over the squares of the scales. It stands for the identity in any shift.
  Ref<Vec> unitless(Vec vector) const;
  double unitless_norm(Vec vector) const { return std::sqrt(dot(vector, unitless(vector))); }
  Mat constant() const { return constant_; }

  Index components() const { return std::max<Index>(1, static_cast<Index>(components_.size())); }
  bool diagonal() const { return components_.empty(); }
  /// D v, with a column for each component, and D^T of such.
  Terms differences(Vec vector) const;
  Ref<Vec> transposed(const Terms& terms) const;
  /// For each term, the mean of the entries that it takes differences of. Needs rows that can be read.
  Eigen::ArrayXd means(Vec entries) const;
  /// D^T diag(factors) D, which no later call changes.
  Ref<Mat> weighted_square(const Eigen::ArrayXd& factors) const;

  /// Column a + b components() of `blocks` holds the entry (a, b) of each C_e.
  void set(Terms blocks);
  /// Adds to the entries of a diagonal matrix.
  void add(Vec entries);
  Ref<Vec> times(Vec vector) const;
  /// Makes `solved` roughly invert the matrix plus shift I on the entries that the mask keeps, or on all.
  void factor(Vec mask, double shift);
  Ref<Vec> solved(Vec right_side);

 private:
  void read_rows();
  void assemble_blocks();
  Ref<Vec> term_vector(const Eigen::ArrayXd& values) const;
  Ref<Vec> on_face(Vec vector) const;
  void prepare_shell();

  std::vector<Ref<Mat>> components_;
  Ref<Vec> like_;
  Ref<Vec> image_;
  Ref<Mat> constant_;
  std::vector<PetscScalar> constant_entries_;
  double bytes_;
  std::string prefix_;
  // The columns of each term, and for each of them the entry of each component.
  std::vector<Index> starts_;
  std::vector<PetscInt> columns_;
  std::vector<double> entries_;
  double frame_bound_ = 0;  ///< The nu with D^T D = nu I, if a shell roughly has one.
  Terms blocks_;
  Ref<Mat> whole_;
  Ref<Mat> face_;
  Ref<KSP> solver_;
  Ref<Vec> mask_;
  double shift_ = 0;
};

}  // namespace ivanov
