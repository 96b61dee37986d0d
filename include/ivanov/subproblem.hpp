// The trust-region subproblem on its own.
#pragma once

#include <functional>
#include <string>

#include "ivanov/core.hpp"

namespace ivanov {

enum class SubproblemType {
  cached,   ///< Short Krylov-Schur cycles that share one cache of products.
  classic,  ///< The root search on psi(t), with a whole eigensolve for each t.
};

enum class SubproblemCase {
  interior,  ///< Inside the ball, with lambda = 0.
  boundary,  ///< On the sphere, with H + lambda M positive definite.
  hard,      ///< On the sphere, with H + lambda M singular to working accuracy.
};

struct SubproblemOptions {
  SubproblemType type = SubproblemType::cached;
  double rtol = 1e-8;          ///< Stop when |H x + g + lambda M x| <= rtol lambda |x|.
  int cache_size = 400;        ///< The most vectors that the cache holds; at least 16.
  long max_products = 100000;  ///< Give up after this many products with H.
  bool semidefinite = false;   ///< A promise that H is positive semidefinite. Skips the hard-case check.
  std::string prefix;          ///< Goes before the -ivanov_eps_* and -ivanov_metric_* options.
  bool monitor = false;        ///< Print progress lines.
  /// Polled on every rank after each product. Return true, on any rank, to stop at the best point so far.
  std::function<bool()> interrupt;
};

struct SubproblemResult {
  bool converged = false;
  SubproblemCase kind = SubproblemCase::interior;
  bool nonconvex = false;   ///< Whether negative curvature was met.
  double multiplier = 0;    ///< lambda
  double value = 0;         ///< 1/2 x^T H x + g^T x
  double squared_norm = 0;  ///< x^T M x
  double residual = 0;      ///< |H x + g + lambda M x|, in the norm of the inverse of M.
  double duality_gap = 0;   ///< The value less a dual bound on the optimum. It holds if `converged`.
  long products = 0;        ///< All products with H.
  long check_products = 0;  ///< Those of them spent on the hard-case check.
  long eigensolves = 0;
  long restarts = 0;
};

/// Sets `x` to the global minimiser of 1/2 x^T H x + g^T x subject to x^T M x <= squared_radius.
/// H is symmetric, may be indefinite, and needs only MatMult. Collective.
IVANOV_API SubproblemResult solve_subproblem(Mat hessian, Vec gradient, double squared_radius, Vec x,
                                             const SubproblemOptions& options = {},
                                             const Metric& metric = {});

IVANOV_API const char* name(SubproblemCase kind);

}  // namespace ivanov
