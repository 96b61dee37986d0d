// The second-order conditions at a stationary point.
#pragma once

#include <optional>

#include "newton/position.hpp"

namespace ivanov {

/// What the curvature of the Lagrangian says about the current point.
struct Examination {
  Verdict verdict = Verdict::not_checked;
  std::optional<double> eigenvalue;  ///< The lowest of r'' + lambda M, relative to M.
  Ref<Vec> direction;                ///< The feasible direction of least curvature, of length one,
  double curvature = 0;              ///< and the curvature along it.
};

/// With `sign_only`, a positive eigenvalue is only an upper bound. Without second derivatives, differences of
/// gradients give a direction, but no eigenvalue and no verdict.
Examination examine(Position& position, bool sign_only);
/// The eigenvalue alone. Nothing without r''.
std::optional<double> lagrangian_eigenvalue(Position& position);
/// A short search for negative curvature of r itself.
bool has_negative_curvature(Position& position);

}  // namespace ivanov
