// The product of two dense matrices on one rank.
#pragma once

#include <petscblaslapack.h>

#include <algorithm>

#include "ivanov/core.hpp"

namespace ivanov {

/// Some rows of a matrix that is stored by columns.
struct Strided {
  const double* entries;
  PetscInt stride;
};

/// out = op(left) right + keep out, where out is height x width.
inline void multiply(bool transpose, PetscInt height, PetscInt width, PetscInt inner, Strided left,
                     Strided right, double keep, double* out, PetscInt out_stride) {
  if (height == 0 || width == 0) return;
  PetscBLASInt sizes[6] = {};
  const double one = 1;
  int next = 0;
  for (const PetscInt size : {height, width, inner}) check(PetscBLASIntCast(size, &sizes[next++]));
  for (const PetscInt stride : {left.stride, right.stride, out_stride})
    check(PetscBLASIntCast(std::max<PetscInt>(stride, 1), &sizes[next++]));
  BLASgemm_(transpose ? "T" : "N", "N", &sizes[0], &sizes[1], &sizes[2], &one, left.entries, &sizes[3],
            right.entries, &sizes[4], &keep, out, &sizes[5]);
  check(PetscLogFlops(2.0 * static_cast<double>(height) * static_cast<double>(width) *
                      static_cast<double>(inner)));
}

}  // namespace ivanov
