// Second-order evidence about a stationary point, and the way out of a saddle.
#pragma once

#include "solver/run.hpp"

namespace ivanov {

/// The lowest eigenvalue of r'' + lambda M relative to M at the current point. Nothing without r''.
std::optional<double> lagrangian_eigenvalue(Run& run);

/// Looks at the curvature if the options ask for it, and with -ivanov_certify enters the verdict in the
/// summary. Returns true if the point was a saddle, which the run has then left.
bool examine_and_escape(Run& run);

}  // namespace ivanov
