// Short names for making and asking assembled matrices.
#pragma once

#include <vector>

#include "petsc/vectors.hpp"

namespace ivanov {

inline bool is_sparse(Mat matrix) { return has_type(matrix, MATSEQAIJ) || has_type(matrix, MATMPIAIJ); }

/// Whether its entries can be had: it is no shell, and no nest of other matrices.
inline bool is_assembled(Mat matrix) {
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(matrix, MATOP_GET_ROW, &has));
  return has && !has_type(matrix, MATSHELL) && !has_type(matrix, MATNEST);
}

/// Of all ranks.
inline double nonzeros_of(Mat matrix) {
  MatInfo info;
  check(MatGetInfo(matrix, MAT_GLOBAL_SUM, &info));
  return info.nz_used;
}

/// An AIJ copy, with no null space.
inline Ref<Mat> sparse_copy(Mat matrix) {
  Ref<Mat> copy;
  check(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, copy.out()));
  check(MatSetNullSpace(copy, nullptr));
  check(MatSetTransposeNullSpace(copy, nullptr));
  return copy;
}

inline void share_near_null_space(Mat from, Mat to) {
  MatNullSpace modes = nullptr;
  check(MatGetNearNullSpace(from, &modes));
  check(MatSetNearNullSpace(to, modes));
}

inline void share_null_spaces(Mat from, Mat to) {
  share_near_null_space(from, to);
  MatNullSpace space = nullptr;
  check(MatGetNullSpace(from, &space));
  check(MatSetNullSpace(to, space));
  check(MatGetTransposeNullSpace(from, &space));
  if (space) check(MatSetTransposeNullSpace(to, space));
}

/// A copy with the same null spaces, which takes entries outside its pattern too.
inline Ref<Mat> alike(Mat matrix) {
  Ref<Mat> copy;
  check(MatDuplicate(matrix, MAT_COPY_VALUES, copy.out()));
  check(MatSetOption(copy, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  share_null_spaces(matrix, copy);
  return copy;
}

inline Ref<Mat> diagonal_matrix(Vec entries) {
  Ref<Mat> matrix;
  const ReadView values(entries);
  check(MatCreateAIJ(comm_of(entries), values.size(), values.size(), PETSC_DETERMINE, PETSC_DETERMINE, 1,
                     nullptr, 0, nullptr, matrix.out()));
  for (PetscInt i = 0; i < values.size(); ++i)
    check(MatSetValue(matrix, values.first() + i, values.first() + i, values[i], INSERT_VALUES));
  assemble(matrix);
  return matrix;
}

/// An AIJ matrix from this rank's compressed rows, with so many columns on this rank and on all.
inline Ref<Mat> matrix_of_rows(MPI_Comm comm, PetscInt own_columns, PetscInt all_columns,
                               const std::vector<PetscInt>& starts, const std::vector<PetscInt>& columns,
                               const std::vector<PetscScalar>& values) {
  Ref<Mat> matrix;
  check(MatCreate(comm, matrix.out()));
  check(MatSetSizes(matrix, static_cast<PetscInt>(starts.size()) - 1, own_columns, PETSC_DETERMINE,
                    all_columns));
  check(MatSetType(matrix, MATAIJ));
  check(MatSeqAIJSetPreallocationCSR(matrix, starts.data(), columns.data(), values.data()));
  check(MatMPIAIJSetPreallocationCSR(matrix, starts.data(), columns.data(), values.data()));
  return matrix;
}

/// The global indices of this rank's entries that are zero.
inline std::vector<PetscInt> zeros_of(Vec vector) {
  const ReadView entries(vector);
  std::vector<PetscInt> indices;
  for (PetscInt i = 0; i < entries.size(); ++i) {
    if (entries[i] == 0) indices.push_back(entries.first() + i);
  }
  return indices;
}

inline Ref<Vec> diagonal_of(Mat matrix) {
  Ref<Vec> entries = range_vector(matrix);
  check(MatGetDiagonal(matrix, entries));
  return entries;
}

inline Ref<Vec> times(Mat matrix, Vec vector) {
  Ref<Vec> image = duplicate(vector);
  check(MatMult(matrix, vector, image));
  return image;
}

}  // namespace ivanov
