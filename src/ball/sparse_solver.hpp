// The choice of a preconditioner for a sparse, positive definite matrix.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

struct SolverCost {
  double bytes = 0;  ///< On each rank.
  double setup = 0;  ///< The time to build the preconditioner, over that to apply it.
};

struct FactorCost {
  double work = 0;  ///< Operations.
  double entries = 0;
};

/// An estimate for Cholesky's factor of this rank's diagonal block.
FactorCost local_factor_cost(Mat matrix);

/// Sets the preconditioner to Cholesky's factors if they pay within `solves` solves, and else to algebraic
/// multigrid. If neither fits into `bytes` on each rank, it is block ILU(0). Returns an estimate of the bytes
/// that it takes. Collective.
SolverCost choose_preconditioner(KSP solver, Mat matrix, double solves, double bytes);

/// Incomplete factors, with as much fill as pays on a mesh of the matrix's dimension and fits into `bytes`.
/// On several ranks, each factors its own rows and an overlap. It sets the solver up, under its options.
/// Collective.
void use_incomplete_factors(KSP solver, Mat matrix, double bytes);

/// LU factors, from a package that pivots if PETSc has one. With MUMPS, a `symmetric` matrix gets L D L^T.
void use_pivoted_factors(KSP solver, Mat matrix, bool symmetric);

void use_algebraic_multigrid(KSP solver);

}  // namespace ivanov
