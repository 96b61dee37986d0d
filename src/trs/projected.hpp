// The subproblem on the cached subspace, solved exactly in the eigenvectors of V^T A V.
#pragma once

#include "trs/dense.hpp"
#include "trs/engine.hpp"

namespace ivanov {

struct ProjectedStep {
  ModelStep summary;  ///< All but what needs the frontier: the residual and the centre's gradient.
  Coordinates step;
};

/// Curvature that is lost in rounding is raised to the resolution, and gradient below `rounding` is dropped.
DiagonalForm diagonalise(const Spectrum& spectrum, const Coordinates& anchor, const Coordinates& gradient,
                         bool semidefinite, double rounding);

ProjectedStep solve_projected(const Spectrum& spectrum, const DiagonalForm& form, const Request& request);

}  // namespace ivanov
