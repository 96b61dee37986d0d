// Looking for eigenvalues of A that the gradient's Krylov space hides.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "trs/cycle.hpp"

namespace ivanov {

enum class Below { none, found, unknown };

/// Asks whether A has an eigenvalue below a bound, without converging the cluster above it.
///
/// It solves (A - bound M) y = b for a random b by Galerkin steps in the cache, which is deflated
/// conjugate gradients. While the projected matrix is positive definite, the residual cannot fall below
/// b's component along an eigenvector under the bound. So a small residual shows that there is none,
/// unless b missed it by a chance of about one in a million.
class CurvatureCheck {
 public:
  CurvatureCheck(Cache& cache, InnerProduct& metric, Vec like);

  /// A restart keeps the vectors that `kept` returns. The answer is unknown once `stop` is true.
  Below eigenvalue_below(double bound, const std::function<std::vector<Coordinates>()>& kept,
                         const std::function<bool()>& stop);
  /// Puts b into the cache, with its product, unless it is there. Needs room for two columns.
  void seed();

 private:
  Cache& cache_;
  InnerProduct& metric_;
  Ref<Vec> like_;
  Coordinates random_;
  double threshold_ = 0;
};

struct LowestEigenvalue {
  double value = 0;        ///< An upper bound on the lowest eigenvalue of (A + shift M, M).
  double uncertainty = 0;  ///< How far below it the eigenvalue may lie. Infinite if the search gave up.
  double resolution = 0;   ///< A value closer to zero than this has no clear sign.
  long eigensolves = 0;
};

struct EigenvalueSearch {
  Product product;
  double shift = 0;
  /// Only the sign is wanted: stop as soon as no eigenvalue lies below zero.
  bool sign_only = false;
  int cache_size = 0;
  std::string prefix;
  std::function<bool()> interrupted;
  long max_products = 5000;
  /// Also stop at the first clearly negative Ritz value, however poor its vector.
  bool convexity_only = false;
};

/// Sets `vector` to the M-normalised Ritz vector.
LowestEigenvalue lowest_eigenvalue(const EigenvalueSearch& search, InnerProduct& metric, Vec vector);

}  // namespace ivanov
