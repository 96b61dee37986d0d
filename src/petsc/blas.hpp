// The BLAS for real numbers. PETSc declares only that of its own scalars.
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

extern "C" {
void IVANOV_SGEMM(const char*, const char*, const PetscBLASInt*, const PetscBLASInt*, const PetscBLASInt*,
                  const float*, const float*, const PetscBLASInt*, const float*, const PetscBLASInt*,
                  const float*, float*, const PetscBLASInt*);
void IVANOV_SGEMV(const char*, const PetscBLASInt*, const PetscBLASInt*, const float*, const float*,
                  const PetscBLASInt*, const float*, const PetscBLASInt*, const float*, float*,
                  const PetscBLASInt*);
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
