// Short names for the parts and settings of a KSP.
#pragma once

#include "ivanov/core.hpp"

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

}  // namespace ivanov
