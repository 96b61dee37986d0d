// Looking for eigenvalues of A that the gradient's Krylov space hides.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "trs/cycle.hpp"

namespace ivanov {

enum class Below { none, found, unknown };

/// Asks whether A has an eigenvalue below a bound, without converging the cluster above it.
///
/// It solves (A - bound M) y = b for a random b by Galerkin steps in the subspace, which is deflated
/// conjugate gradients. While the projected matrix is positive definite, the residual cannot fall below
/// b's component along an eigenvector under the bound. So a small residual shows that there is none,
/// unless b missed it by a chance of about one in a million.
class CurvatureCheck {
 public:
  explicit CurvatureCheck(Subspace& subspace) : subspace_(subspace), random_(subspace.track()) {}

  /// Puts b into the subspace, with its product, unless it is there. Needs room for two columns.
  void seed();
  /// A restart keeps the vectors `kept`. The answer is unknown once `stop` is true.
  Below eigenvalue_below(double bound, const std::vector<std::shared_ptr<Coordinates>>& kept,
                         const std::function<bool()>& stop);
  /// Eigenvalues that are closer than this cannot be told apart.
  double resolution() const { return std::max(1e-13 * subspace_.scale(), 1e-150); }

 private:
  Subspace& subspace_;
  std::shared_ptr<Coordinates> random_;
  double threshold_ = 0;
};

struct LowestEigenvalue {
  double value = 0;        ///< An upper bound on the lowest eigenvalue of (A + shift M, M).
  double uncertainty = 0;  ///< How far below it the eigenvalue may lie. Infinite if the search gave up.
  double resolution = 0;   ///< A value closer to zero than this has no clear sign.
  Ref<Vec> vector;         ///< The Ritz vector, of length one.
  long eigensolves = 0;
};

struct EigenvalueSearch {
  double shift = 0;
  /// Only the sign is wanted: stop as soon as no eigenvalue lies below zero.
  bool sign_only = false;
  /// Also stop at the first clearly negative Ritz value, however poor its vector.
  bool convexity_only = false;
  long max_products = 0;
  std::string prefix;
  std::function<bool()> interrupted;
};

/// Of the Hessian that a fresh subspace holds. For a seminorm it is that of the Schur complement, unless the
/// curvature along the null space itself is not positive.
LowestEigenvalue lowest_eigenvalue(Subspace& subspace, const EigenvalueSearch& search);

}  // namespace ivanov
