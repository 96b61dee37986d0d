// A multiple of the metric plus a matrix of low rank, and its solves on a face of a box.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "petsc/inner_product.hpp"
#include "trs/basis.hpp"

namespace ivanov {

/// B has the `curvatures` along the columns of V Q, and `floor` elsewhere, relative to M. V is M-orthonormal,
/// and Q orthonormal.
struct LowRank {
  LowRank() = default;
  /// The spectrum is in V's coordinates. Its values are raised to `least`.
  LowRank(const Basis& on, const Spectrum& spectrum, double outside, double least);

  /// Q^T V^T dual
  Coordinates dots(Vec dual) const;
  /// V Q weights
  Ref<Vec> expanded(const Coordinates& weights, Vec like) const;
  Ref<Vec> times(InnerProduct& metric, Vec vector) const;
  /// f(M^-1 B) M^-1 dual, where f is given on B's curvatures. `norm` is set to that of `dual`.
  Ref<Vec> function(InnerProduct& metric, Vec dual, const std::function<double(double)>& f, double tolerance,
                    double* norm = nullptr) const;
  double highest() const;

  const Basis* basis = nullptr;
  std::vector<Coordinates> vectors;
  Coordinates curvatures;  ///< Ascending.
  double floor = 0;
};

/// Solves with B + shift M on the entries that a mask leaves free.
class Face {
 public:
  explicit Face(InnerProduct& metric) : metric_(metric) {}

  /// The matrix must stay as it is until the next call.
  void set(const LowRank& matrix, Vec mask, double shift);
  /// Call it before the matrix has another basis.
  void forget() { gram_.clear(); }
  /// The solution for a diagonal M, by Woodbury's formula. For any other, the face's part of the whole
  /// inverse. Sets `norm` to that of the right side, and returns null if that is at most `enough`.
  Ref<Vec> precondition(Vec right_side, double enough, double& norm);
  /// Of B's low-rank part on the face, with vectors that combine its columns. For an M that is not diagonal,
  /// the values are too high.
  Spectrum spectrum();

 private:
  void update_gram();
  std::vector<Coordinates> factor() const;

  InnerProduct& metric_;
  const LowRank* matrix_ = nullptr;
  Ref<Vec> mask_;
  double shift_ = 0;
  std::optional<GrowingCholesky> cholesky_;
  std::vector<Coordinates> factor_;
  // V^T diag(weights) V, which follows the face and the basis at the cost of the rows and columns that
  // change.
  std::vector<Coordinates> gram_;
  Ref<Vec> weights_;
  long version_ = 0;
};

}  // namespace ivanov
