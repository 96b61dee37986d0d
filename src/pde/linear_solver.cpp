#include "pde/linear_solver.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "ball/sparse_solver.hpp"
#include "petsc/complex.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"
#include "petsc/memory.hpp"

namespace ivanov {
namespace {

/// A matrix usually serves this many solves for each source.
constexpr double solves_of_a_source = 6;
/// Multigrid that needs more iterations does not suit the matrix.
constexpr PetscInt multigrid_iterations = 500;
/// GMRES stagnates on an indefinite matrix if it restarts sooner.
constexpr PetscInt long_restart = 200;
/// A factor's residual stays below this share of |A| |x|,
constexpr double backward_error = 1e-9;
/// and that of any exact solve below this share of the right-hand side, unless the matrix is singular.
constexpr double exact_residual = 1e-5;

std::string prefix_of(KSP solver) {
  const char* prefix = nullptr;
  check(KSPGetOptionsPrefix(solver, &prefix));
  return text("-", prefix ? prefix : "");
}

bool preconditioner_failed(KSP solver) {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PCFailedReason own = PC_NOERROR;
  check(KSPGetConvergedReason(solver, &reason));
  check(PCGetFailedReason(preconditioner_of(solver), &own));
  return agree_on_flags(comm_of(solver),
                        [&] { return reason == KSP_DIVERGED_PC_FAILED || own != PC_NOERROR ? 1U : 0U; }) != 0;
}

bool has_positive_diagonal(Mat matrix) {
  return !is_sparse(matrix) ||
         sum(entrywise([](double entry) { return entry <= 0; }, diagonal_of(matrix))) == 0;
}

/// A state with a component for each coordinate of its DM may be a displacement.
void offer_rigid_motions(Mat matrix) {
  MatNullSpace given = nullptr;
  DM grid = nullptr;
  Vec coordinates = nullptr;
  PetscInt dimensions = 0;
  check(MatGetNearNullSpace(matrix, &given));
  check(MatGetDM(matrix, &grid));
  if (grid && !given) check(DMGetCoordinates(grid, &coordinates));
  if (coordinates) check(VecGetBlockSize(coordinates, &dimensions));
  if (dimensions < 2 || size(coordinates) != size(domain_vector(matrix))) return;
  Ref<MatNullSpace> motions;
  check(MatNullSpaceCreateRigidBody(coordinates, motions.out()));
  check(MatSetNearNullSpace(matrix, motions));
}

}  // namespace

LinearSolver::LinearSolver(const Pde& pde, const FreeStates& free, SolveRecord& record,
                           std::function<Ref<KSP>()> make, int steps)
    : pde_(pde), free_(free), record_(record), make_(std::move(make)), steps_(steps) {
  restart();
}

void LinearSolver::restart() {
  solver_ = nullptr;
  solver_ = make_();
  KSPType usual = pde_.symmetric ? KSPCG : KSPGMRES;
  check(KSPSetType(solver_, usual));
  check(KSPSetTolerances(solver_, 1e-6, 1e-300, 1e10, 10000));
  if (pde_.configure) collectively(comm_of(solver_.get()), [&] { pde_.configure(solver_); });
  PCType given = nullptr;
  check(PCGetType(preconditioner_of(solver_), &given));
  const std::string prefix = prefix_of(solver_);
  own_type_ = has_type(solver_.get(), usual) && !is_set(prefix + "ksp_type");
  own_preconditioner_ = !given && !is_set(prefix + "pc_type");
  fixed_tolerance_ = is_set(prefix + "ksp_rtol");
  check(KSPSetFromOptions(solver_));
  check(KSPSetResidualHistory(solver_, &first_residual_, 1, PETSC_TRUE));
  chosen_ = false;
}

void LinearSolver::choose() {
  const bool easy = !fell_back_ && !complex_ && has_positive_diagonal(regular_);
  const bool chooses = own_preconditioner_ && is_sparse(regular_);
  if (chooses) {
    const double operators = std::max<double>(
        1, static_cast<double>(std::set<Mat>(pde_.matrices.begin(), pde_.matrices.end()).size()));
    const double bytes = available_memory(comm_of(regular_.get())) / (easy ? 4 * operators : 2);
    choose_preconditioner(
        solver_, regular_,
        easy ? solves_of_a_source * steps_ * (1 + (pde_.linear ? pde_.sources / operators : 1)) : infinity,
        bytes);
    if (has_factor() && !(easy && pde_.symmetric))
      use_pivoted_factors(solver_, regular_, complex_ && pde_.symmetric && !fell_back_);
    if (!has_factor() && easy && !is_set(prefix_of(solver_) + "ksp_max_it"))
      check(KSPSetTolerances(solver_, tolerance_of(solver_), 1e-300, 1e10, multigrid_iterations));
    check(PCSetFromOptions(preconditioner_of(solver_)));
  }
  if (own_type_ && has_factor()) {
    check(KSPSetType(solver_, KSPPREONLY));
  } else if (own_type_ && !easy) {
    check(KSPSetType(solver_, KSPGMRES));
    check(KSPGMRESSetRestart(solver_, long_restart));
  }
  const bool pivoted = has_type(preconditioner_of(solver_), PCLU);
  can_fall_back_ = (easy || (complex_ && !fell_back_)) && !pivoted &&
                   (chooses || (own_type_ && has_type(solver_.get(), KSPCG)));
  chosen_ = true;
}

Mat LinearSolver::take(Mat matrix) {
  if (!matrix_) offer_rigid_motions(matrix);
  matrix_ = matrix;
  borrowed_ = nullptr;
  // A preconditioner that has failed at a refused point stays failed in its inner solvers.
  if (preconditioner_failed(solver_)) restart();
  regular_ = free_.pinned(matrix, copy_);
  check(KSPSetOperators(solver_, regular_, regular_));
  // A matrix may be real at the first point alone, as where x is an absorption.
  if (const bool complex = has_imaginary_part(regular_);
      complex && !std::exchange(complex_, true) && chosen_) {
    restart();
    check(KSPSetOperators(solver_, regular_, regular_));
  }
  if (complex_build && pde_.symmetric) {
    check(MatSetOption(regular_, MAT_SYMMETRIC, PETSC_TRUE));
    // CHOLMOD needs this flag, and MUMPS refuses it.
    MatSolverType package = nullptr;
    check(PCFactorGetMatSolverType(preconditioner_of(solver_), &package));
    const bool hermitian = !complex_ && package && std::string(package) == MATSOLVERCHOLMOD;
    check(MatSetOption(regular_, MAT_HERMITIAN, hermitian ? PETSC_TRUE : PETSC_FALSE));
  }
  if (!chosen_) choose();
  factored_ = false;
  verified_ = {};
  return regular_;
}

void LinearSolver::borrow(Mat matrix) {
  borrowed_ = matrix;
  if (direct()) check(KSPSetType(solver_, KSPGMRES));
  check(KSPSetOperators(solver_, matrix, regular_));
}

bool LinearSolver::direct() const { return has_type(solver_.get(), KSPPREONLY); }

bool LinearSolver::has_factor() const {
  return has_type(preconditioner_of(solver_), PCLU) || has_type(preconditioner_of(solver_), PCCHOLESKY);
}

bool LinearSolver::has_multigrid() const {
  PetscBool found = PETSC_FALSE;
  check(
      PetscObjectTypeCompareAny(object(preconditioner_of(solver_)), &found, PCMG, PCGAMG, PCHYPRE, PCML, ""));
  return found && !direct();
}

std::string LinearSolver::description() const {
  KSPType type = nullptr;
  PCType preconditioner = nullptr;
  check(KSPGetType(solver_, &type));
  check(PCGetType(preconditioner_of(solver_), &preconditioner));
  const std::string prefix = prefix_of(solver_);
  return text(prefix, "ksp_type ", type, " with ", prefix, "pc_type ",
              preconditioner ? preconditioner : "none");
}

// CHOLMOD reports a matrix that is not positive definite as an error.
bool LinearSolver::survives(const std::function<bool()>& work) {
  KSPConvergedReason reason = KSP_DIVERGED_PC_FAILED;
  try {
    if (work()) return true;
    if (!preconditioner_failed(solver_)) check(KSPGetConvergedReason(solver_, &reason));
  } catch (const CodedError& error) {
    if (error.code != PETSC_ERR_MAT_CH_ZRPVT) throw;
  }
  failure_ = text(description(),
                  reason < 0 ? text(" ended with ", KSPConvergedReasons[reason]) : " left a large residual");
  return false;
}

bool LinearSolver::attempt(const std::function<bool()>& work) {
  if (survives(work)) return true;
  if (!can_fall_back_ || !row_sizes(regular_)) return false;
  const auto switch_to = [this](bool fallback) {
    const Ref<Mat> other = borrowed_;
    fell_back_ = fallback;
    restart();
    take(Ref<Mat>(matrix_));
    if (other) borrow(other);
  };
  switch_to(true);
  if (survives(work)) return true;
  switch_to(false);
  return false;
}

void LinearSolver::count() {
  PetscInt iterations = 0;
  if (!direct()) check(KSPGetIterationNumber(solver_, &iterations));
  record_.krylov_iterations += iterations;
  record_.factorisations += has_factor() && !std::exchange(factored_, true) ? 1 : 0;
}

/// Nothing else shows a factor that is unstable, or a preconditioner that has been taken for a solve.
bool LinearSolver::verified(Vec right_side, Vec solution, bool transpose) {
  if (!direct() || verified_[transpose] || norm(right_side) == 0) return true;
  const Ref<Vec> residual = duplicate(right_side);
  check((transpose ? MatMultTranspose : MatMult)(regular_, solution, residual));
  const double share = norm(displaced(residual, -1, right_side)) / norm(right_side);
  double allowed = has_factor() ? backward_error : exact_residual;
  if (share > allowed && has_factor()) {
    double largest = 0;
    check(MatNorm(regular_, NORM_INFINITY, &largest));
    allowed *= largest * norm(solution) / norm(right_side);
  }
  require(!(share > allowed) || has_factor() || trusted_[transpose], description(), " is no exact solve",
          transpose ? " with the transpose" : "", ": it leaves ", share,
          " of the right-hand side. Choose a Krylov method");
  return trusted_[transpose] = true, verified_[transpose] = share <= allowed;
}

bool LinearSolver::run(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy) {
  if (!fixed_tolerance_) set_tolerance(solver_, accuracy);
  check(KSPSetInitialGuessNonzero(solver_, from_guess && !direct() ? PETSC_TRUE : PETSC_FALSE));
  check((transpose ? KSPSolveTranspose : KSPSolve)(solver_, right_side, solution));
  count();
  return converged(solver_) && verified(right_side, solution, transpose);
}

bool LinearSolver::solve(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy) {
  return attempt([&] {
    return run(right_side, solution, transpose && !pde_.symmetric, std::exchange(from_guess, false),
               accuracy);
  });
}

bool LinearSolver::solve(const std::vector<Vec>& right_sides, const std::vector<Vec>& solutions) {
  const auto columns = static_cast<PetscInt>(right_sides.size());
  const auto rows = static_cast<std::size_t>(local_size(right_sides[0]));
  std::vector<PetscScalar> sides(rows * columns);
  std::vector<PetscScalar> found(sides.size());
  for (PetscInt j = 0; j < columns; ++j)
    std::copy_n(ReadScalars(right_sides[j]).begin(), rows, sides.data() + j * rows);
  const auto as_matrix = [&](std::vector<PetscScalar>& entries) {
    Ref<Mat> matrix;
    check(MatCreateDense(comm_of(solver_.get()), static_cast<PetscInt>(rows), PETSC_DECIDE,
                         size(right_sides[0]), columns, entries.data(), matrix.out()));
    return matrix;
  };
  return attempt([&] {
    // Unlike KSPSolve, KSPMatSolve goes on with a factorisation that has failed.
    check(KSPSetUp(solver_));
    if (preconditioner_failed(solver_)) return false;
    check(KSPSetInitialGuessNonzero(solver_, PETSC_FALSE));
    check(KSPMatSolve(solver_, as_matrix(sides), as_matrix(found)));
    for (PetscInt j = 0; j < columns; ++j)
      std::copy_n(found.data() + j * rows, rows, WriteScalars(solutions[j]).begin());
    count();
    return converged(solver_) && verified(right_sides[0], solutions[0], false);
  });
}

void LinearSolver::cycle(Vec right_side, Vec solution, bool transpose) {
  const auto apply = transpose && !pde_.symmetric ? PCApplyTranspose : PCApply;
  check(KSPSetUp(solver_));
  check(apply(preconditioner_of(solver_), right_side, solution));
  ++record_.krylov_iterations;
}

double LinearSolver::cycle_error(Vec state) {
  const Ref<Vec> found = duplicate(state);
  cycle(times(regular_, state), found, false);
  return norm(displaced(found, -1, state)) / norm(state);
}

// A warm start that just meets the tolerance keeps its old error, so the gradient does not answer to a short
// step, and Newton's method crawls. A solve that also cuts its own first residual keeps pace with the steps.
void LinearSolver::refine(Vec right_side, Vec solution) {
  constexpr double least_cut = 1e-3;
  double last = 0;
  check(KSPGetResidualNorm(solver_, &last));
  if (direct() || fixed_tolerance_ || !(last > least_cut * first_residual_)) return;
  const Ref<Vec> work = times(regular_, solution);
  check(VecAXPY(right_side, -1, work));
  if (run(right_side, work, false, false, least_cut * first_residual_ / last))
    check(VecAXPY(solution, 1, work));
}

// No solution can meet a random right-hand side, so a factor's rounding error shows in the residual.
void LinearSolver::require_regular() {
  const Ref<Vec> rows = direct() && has_factor() ? row_sizes(regular_) : nullptr;
  if (!rows) return;
  const Ref<Vec> random = duplicate(rows);
  const Ref<Vec> solution = duplicate(rows);
  fill_normal(random, 43);
  const bool solved = attempt([&] {
    ++record_.solves;
    if (!run(masked(random, rows), solution, false, false, backward_error)) return false;
    const Ref<Vec> image = entrywise(std::divides<>(), times(regular_, solution), rows);
    return norm(displaced(image, -1, random)) <= exact_residual * norm(random);
  });
  if (!solved && own_preconditioner_) refuse_singular("has no solution for a random source, as " + failure_);
  if (!solved && converged(solver_)) refuse_singular("has no solution for a random source");
}

}  // namespace ivanov
