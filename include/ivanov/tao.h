/* Ivanov as a TAO solver, for C and C++ programs that link the library. See docs/embedding.md. */
#ifndef IVANOV_TAO_H
#define IVANOV_TAO_H

#include <petsctao.h>

#define TAOIVANOV "ivanov"

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Makes TAOIVANOV known to TaoSetType and -tao_type. Call it after PetscInitialize. Not collective. */
PetscErrorCode TaoIvanovRegister(void);

/* The setters are logically collective. As is usual in PETSc, they do nothing to a Tao of another type. */

/* The noise level in the misfit's units: half the squared norm of the noise, for a residual. */
PetscErrorCode TaoIvanovSetNoiseLevel(Tao tao, PetscReal delta);
/* A fixed squared radius. It overrides any noise level. */
PetscErrorCode TaoIvanovSetSquaredRadius(Tao tao, PetscReal rho);
/* The ball's centre. NULL means zero. */
PetscErrorCode TaoIvanovSetPrior(Tao tao, Vec prior);
/* The ball's metric, and a solver for it. Either may be NULL. */
PetscErrorCode TaoIvanovSetMetric(Tao tao, Mat metric, KSP solver);

/* Results of the last TaoSolve. Not collective. */
PetscErrorCode TaoIvanovGetSquaredRadius(Tao tao, PetscReal* rho);
PetscErrorCode TaoIvanovGetMultiplier(Tao tao, PetscReal* lambda);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#endif
