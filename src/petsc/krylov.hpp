// Short names for the parts and settings of a KSP.
#pragma once

#include "petsc/ensemble.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

inline PC preconditioner_of(KSP solver) {
  PC preconditioner = nullptr;
  check(KSPGetPC(solver, &preconditioner));
  return preconditioner;
}

inline bool converged(KSP solver) {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(solver, &reason));
  return reason > 0;
}

/// KSPSolve for the solver's own matrices, where all groups of an ensemble must get the same solution.
inline void solve_alike(KSP solver, Vec right_side, Vec solution) {
  check(KSPSolve(solver, right_side, solution));
  take_from_first_group(solution);
}

/// The relative one.
inline double tolerance_of(KSP solver) {
  double relative = 0;
  check(KSPGetTolerances(solver, &relative, nullptr, nullptr, nullptr));
  return relative;
}

/// Keeps the other tolerances. PETSc's word for that differs between versions.
inline void set_tolerance(KSP solver, double relative) {
  double absolute = 0;
  double divergence = 0;
  PetscInt iterations = 0;
  check(KSPGetTolerances(solver, nullptr, &absolute, &divergence, &iterations));
  check(KSPSetTolerances(solver, relative, absolute, divergence, iterations));
}

/// With this relative tolerance, and PETSc's default preconditioner.
inline Ref<KSP> conjugate_gradients(Mat matrix, double tolerance) {
  Ref<KSP> solver;
  check(KSPCreate(comm_of(matrix), solver.out()));
  check(KSPSetOperators(solver, matrix, matrix));
  check(KSPSetType(solver, KSPCG));
  check(KSPSetTolerances(solver, tolerance, 1e-300, 1e30, 20000));
  return solver;
}

/// Preconditions the solver by a function.
inline void precondition_by(KSP solver, Vec like, const Product& function) {
  Mat matrix = nullptr;
  check(KSPGetOperators(solver, &matrix, nullptr));
  check(KSPSetOperators(solver, Ref<Mat>(matrix), shell_matrix(like, like, function)));
  check(PCSetType(preconditioner_of(solver), PCMAT));
}

}  // namespace ivanov
