// BLAS and LAPACK for real numbers. PETSc declares only those of its own scalars, and not all of them.
#pragma once

#include <petscblaslapack.h>

#ifdef PETSC_BLASLAPACK_CAPS
#define IVANOV_BLAS(name, capitals) PETSC_PASTE2(capitals, PETSC_BLASLAPACK_SUFFIX_)
#else
#define IVANOV_BLAS(name, capitals) PETSC_PASTE2(name, PETSC_BLASLAPACK_SUFFIX_)
#endif
#define IVANOV_SGEMM IVANOV_BLAS(sgemm, SGEMM)
#define IVANOV_SGEMV IVANOV_BLAS(sgemv, SGEMV)
#define IVANOV_DGEMM IVANOV_BLAS(dgemm, DGEMM)
#define IVANOV_DGEMV IVANOV_BLAS(dgemv, DGEMV)
#define IVANOV_DSYRK IVANOV_BLAS(dsyrk, DSYRK)
#define IVANOV_DASUM IVANOV_BLAS(dasum, DASUM)
#define IVANOV_DSYEVD IVANOV_BLAS(dsyevd, DSYEVD)
#define IVANOV_DGESDD IVANOV_BLAS(dgesdd, DGESDD)

extern "C" {
void IVANOV_SGEMM(const char*, const char*, const PetscBLASInt*, const PetscBLASInt*, const PetscBLASInt*,
                  const float*, const float*, const PetscBLASInt*, const float*, const PetscBLASInt*,
                  const float*, float*, const PetscBLASInt*);
void IVANOV_SGEMV(const char*, const PetscBLASInt*, const PetscBLASInt*, const float*, const float*,
                  const PetscBLASInt*, const float*, const PetscBLASInt*, const float*, float*,
                  const PetscBLASInt*);
void IVANOV_DSYEVD(const char*, const char*, const PetscBLASInt*, double*, const PetscBLASInt*, double*,
                   double*, const PetscBLASInt*, PetscBLASInt*, const PetscBLASInt*, PetscBLASInt*);
void IVANOV_DGESDD(const char*, const PetscBLASInt*, const PetscBLASInt*, double*, const PetscBLASInt*,
                   double*, double*, const PetscBLASInt*, double*, const PetscBLASInt*, double*,
                   const PetscBLASInt*, PetscBLASInt*, PetscBLASInt*);
#ifdef PETSC_USE_COMPLEX
void IVANOV_DGEMM(const char*, const char*, const PetscBLASInt*, const PetscBLASInt*, const PetscBLASInt*,
                  const double*, const double*, const PetscBLASInt*, const double*, const PetscBLASInt*,
                  const double*, double*, const PetscBLASInt*);
void IVANOV_DGEMV(const char*, const PetscBLASInt*, const PetscBLASInt*, const double*, const double*,
                  const PetscBLASInt*, const double*, const PetscBLASInt*, const double*, double*,
                  const PetscBLASInt*);
void IVANOV_DSYRK(const char*, const char*, const PetscBLASInt*, const PetscBLASInt*, const double*,
                  const double*, const PetscBLASInt*, const double*, double*, const PetscBLASInt*);
double IVANOV_DASUM(const PetscBLASInt*, const double*, const PetscBLASInt*);
#endif
}
