// The subproblem on a subspace, solved exactly in the eigenvectors of its matrix.
#pragma once

#include "subspace/diagonal_form.hpp"
#include "trs/request.hpp"

namespace ivanov {

struct ProjectedStep {
  ModelStep summary;  ///< All that the subspace alone can tell.
  Coordinates step;
};

/// Takes coordinates in the basis that the spectrum refers to. Curvature that is lost in rounding, or in the
/// relative `error` of the products, is made positive, and gradient below `rounding` is dropped.
DiagonalForm diagonalise(const Spectrum& spectrum, const Coordinates& anchor, const Coordinates& gradient,
                         bool semidefinite, double error, double rounding);

/// With the least damping that keeps the step within the request's length.
ProjectedStep solve_projected(const DiagonalForm& form, const Request& request);
/// With this damping, whatever the length.
ProjectedStep solve_damped(const DiagonalForm& form, const Request& request, double damping);

}  // namespace ivanov
