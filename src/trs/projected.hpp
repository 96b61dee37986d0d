// The subproblem on the cached subspace, solved exactly in the eigenvectors of V^T A V.
#pragma once

#include "trs/dense.hpp"
#include "trs/engine.hpp"

namespace ivanov {

struct ProjectedStep {
  ModelStep summary;  ///< All but what needs the frontier: the residual and the centre's gradient.
  Coordinates step;
};

ProjectedStep solve_projected(const Spectrum& spectrum, const Coordinates& anchor,
                              const Coordinates& gradient, bool semidefinite, const Request& request);

}  // namespace ivanov
