// Complex vectors and their real form, which has each entry's real and imaginary part in turn.
#pragma once

#include <functional>
#include <type_traits>

#include "petsc/vectors.hpp"

namespace ivanov {

constexpr bool complex_build = !std::is_same_v<PetscScalar, double>;
/// The real numbers in a PetscScalar.
constexpr int scalar_parts = complex_build ? 2 : 1;

/// On a real PETSc, the imaginary part is dropped.
inline PetscScalar scalar_of(double real, [[maybe_unused]] double imaginary) {
#ifdef PETSC_USE_COMPLEX
  return PetscScalar(real, imaginary);
#else
  return real;
#endif
}
/// The real part for 0, and else the imaginary one.
inline double part_of(PetscScalar value, int part) {
  return part == 0 ? PetscRealPart(value) : PetscImaginaryPart(value);
}

// These are collective.

/// Beyond rounding error.
bool has_imaginary_part(Vec vector);
/// However small, as a penalty on the diagonal may dwarf it.
bool has_imaginary_part(Mat matrix);
/// Turns the vector to the phase at which its real part is longest, and drops the rest.
void turn_to_real(Vec vector);
/// Does what is linear and real to both parts of the vector.
void on_both_parts(Vec vector, const std::function<void(Vec)>& change);

/// The real form, and the way back.
Ref<Vec> pairs_of(Vec vector);
void from_pairs(Vec pairs, Vec out);
/// The real form on a complex PETSc, and else the vector itself.
inline Ref<Vec> as_reals(Vec vector) { return complex_build ? pairs_of(vector) : Ref<Vec>(vector); }
/// Each entry of a real vector for both parts. Null for null.
Ref<Vec> for_both_parts(Vec vector);
/// The greater part of each pair. Null for null.
Ref<Vec> greater_parts(Vec pairs);
/// The real forms of i times the vector, and of its conjugate.
Ref<Vec> times_i(Vec pairs);
Ref<Vec> conjugated(Vec pairs);
/// The matrix that does to real forms what this square one does to vectors.
Ref<Mat> acting_on_pairs(const Ref<Mat>& matrix);

}  // namespace ivanov
