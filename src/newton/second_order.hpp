// Second-order evidence about a stationary point, and the way out of a saddle.
#pragma once

#include "newton/position.hpp"

namespace ivanov {

/// What the curvature of the Lagrangian says about the current point.
struct Examination {
  Verdict verdict = Verdict::not_checked;
  std::optional<double> eigenvalue;  ///< The lowest of r'' + lambda M, relative to M.
  Ref<Vec> direction;                ///< At a saddle, a feasible direction of length one,
  double curvature = 0;              ///< and the curvature along it.
};

/// With `sign_only`, a positive eigenvalue is only an upper bound.
Examination examine(Position& position, bool sign_only);
/// The eigenvalue alone. Nothing without r''.
std::optional<double> lagrangian_eigenvalue(Position& position);
/// A short search for negative curvature of r itself.
bool has_negative_curvature(Position& position);

/// Moves along the saddle's direction or against it, pulled back into the ball, to a clearly lower misfit.
/// Returns the length of the move, if there was one.
std::optional<double> escape(Position& position, const Examination& saddle, double squared_radius);

}  // namespace ivanov
