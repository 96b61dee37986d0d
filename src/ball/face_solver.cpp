#include "ball/face_solver.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>

#include "ball/sparse_solver.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A preconditioner serves for as many solves as it has cost, unless this share of the face has changed.
constexpr double most_change = 0.3;
/// From this shift on, it is Jacobi's.
constexpr double most_shift = 10;

PetscObject attached(Mat matrix, const char* name) {
  PetscObject found = nullptr;
  check(PetscObjectQuery(object(matrix), name, &found));
  return found;
}

}  // namespace

FaceSolver::FaceSolver(Mat matrix, double bytes, const std::string& prefix)
    : whole_(is_sparse(matrix) ? Ref<Mat>(matrix) : sparse_copy(matrix)),
      face_(sparse_copy(whole_)),
      solver_(conjugate_gradients(face_, 0)),
      in_(range_vector(face_)),
      out_(duplicate(in_)),
      diagonal_(diagonal_of(whole_)) {
  // It serves for some tens of uses, and one cycle of multigrid is about a tenth of a solve.
  lifetime_ = choose_preconditioner(solver_, face_, 3, bytes).setup;
  check(KSPSetType(solver_, KSPPREONLY));
  check(KSPSetOptionsPrefix(solver_, (prefix + "ivanov_face_").c_str()));
  check(KSPSetFromOptions(solver_));
}

// The pattern stays, so the ordering and the symbolic factors do too.
void FaceSolver::set_face(Vec mask, double shift) {
  copy_entries(mask, mask_ = duplicate(in_));
  check(MatCopy(whole_, face_, SAME_NONZERO_PATTERN));
  check(MatDiagonalScale(face_, mask_, mask_));
  check(MatDiagonalSet(face_, scaled(1 + shift, diagonal_), INSERT_VALUES));
  check(KSPSetOperators(solver_, face_, face_));
  shift_ = shift;
  age_ = 0;
}

Ref<Vec> FaceSolver::solve(Vec mask, Vec right_side, double shift) {
  shift = std::min(shift, most_shift);
  const double change = mask_ ? sum(entrywise(std::not_equal_to<>(), mask, mask_)) : infinity;
  const bool outdated = change > 0 || std::abs(shift - shift_) > std::min(shift, shift_);
  const bool unfit = change > most_change * sum(mask) || (shift == 0 && shift_ > 0);
  if (unfit || (outdated && age_ >= lifetime_)) set_face(mask, shift);
  ++age_;
  copy_entries(right_side, in_);
  solve_alike(solver_, in_, out_);
  return converged(solver_) && dot(in_, out_) >= 0 ? masked(mask, out_) : nullptr;
}

double FaceSolver::diagonal_square(Vec vector) const {
  return sum(entrywise([](double v, double entry) { return entry * v * v; }, vector, diagonal_));
}

void declare_square(Mat shell, Mat factor, Vec scale) {
  check(PetscObjectCompose(object(shell), "ivanov_factor", object(factor)));
  check(PetscObjectCompose(object(shell), "ivanov_scale", object(scale)));
}

Ref<Mat> entries_of(Mat matrix) {
  if (is_assembled(matrix)) return matrix;
  auto* factor = reinterpret_cast<Mat>(attached(matrix, "ivanov_factor"));
  if (!factor) return nullptr;
  auto* scale = reinterpret_cast<Vec>(attached(matrix, "ivanov_scale"));
  const Ref<Mat> left = sparse_copy(factor);
  check(MatDiagonalScale(left, nullptr, masked(scale, scale)));
  Ref<Mat> square;
  const double fill = 2;
  check(MatMatMult(left, factor, MAT_INITIAL_MATRIX, fill, square.out()));
  return square;
}

}  // namespace ivanov
