// The matrix A of a quadratic model, as the solvers see it.
#pragma once

#include <optional>

#include "ivanov/core.hpp"

namespace ivanov {

/// J and W of a Gauss-Newton matrix J^T W J, where W is positive semidefinite.
struct Factors {
  Ref<Vec> range;    ///< Lays out J v.
  Product forward;   ///< J
  Product weight;    ///< W
  Product backward;  ///< J^T
};

/// The key of a Hessian that only its maker can know to be unchanged.
constexpr long private_key = -1;

struct Hessian {
  /// Applies A.
  Product product;
  /// Those of the Gauss-Newton part of A, if it has one.
  std::optional<Factors> factors;
  /// Null if A is J^T W J. Otherwise, where there are factors, it holds J v after a product with v.
  Ref<Vec> tangent;
  bool semidefinite = false;  ///< A promise.
  /// Two Hessians with the same key are the same matrix. Zero matches nothing.
  long key = 0;
  double error = 0;             ///< Of a product, relative to A, if it is far above rounding error.
  double metric_tolerance = 0;  ///< A rough product needs no more accuracy of the metric solve that follows.
  bool solved = false;          ///< Whether `product` applies M^-1 A instead, which saves that solve.

  /// Whether A is J^T W J. Applying the factors apart does not square the condition number of J.
  bool factored() const { return factors && !tangent; }
};

}  // namespace ivanov
