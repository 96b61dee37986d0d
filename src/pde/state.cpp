#include "pde/state.hpp"

#include "petsc/database.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A preconditioner that failed at a refused point would otherwise stay failed.
void clear_failure(KSP solver) {
  PC preconditioner = nullptr;
  check(KSPGetPC(solver, &preconditioner));
  check(PCSetFailedReason(preconditioner, PC_NOERROR));
}

}  // namespace

State::State(const Pde& pde)
    : pde_(pde),
      comm_(comm_of(pde.matrix.get())),
      trial_(domain_vector(pde.matrix)),
      work_(duplicate(trial_)) {
  for (int source = 0; source < pde.sources; ++source) {
    states_.push_back(duplicate(trial_));
    if (pde.initial_state) collectively(comm_, [&] { pde.initial_state(source, states_.back()); });
  }
  jacobians_.push_back(pde.matrix);
  check(KSPCreate(comm_, solver_.out()));
  check(KSPSetOptionsPrefix(solver_, pde.prefix.c_str()));
  // PETSc chooses the default preconditioner by the matrix, and without one takes it for sequential.
  check(KSPSetOperators(solver_, pde.matrix, pde.matrix));
  configure(solver_);
  check(KSPSetFromOptions(solver_));
  check(KSPSetResidualHistory(solver_, &first_residual_, 1, PETSC_TRUE));
  fixed_tolerance_ = is_set("-" + pde.prefix + "ksp_rtol");
  if (pde.linear) return;
  // The preconditioner is that of the first source, so it cannot stand in for a solve with the others.
  if (pde.sources > 1 && has_type(solver_.get(), KSPPREONLY)) check(KSPSetType(solver_, KSPGMRES));
  make_newton_solver();
}

void State::configure(KSP solver) const {
  check(KSPSetType(solver, pde_.symmetric ? KSPCG : KSPGMRES));
  check(KSPSetTolerances(solver, 1e-6, 1e-300, 1e10, 10000));
  if (pde_.configure) collectively(comm_, [&] { pde_.configure(solver); });
}

// After a callback throws, a domain error makes the SNES give up on all ranks together.
void State::make_newton_solver() {
  const auto residual = [](SNES snes, Vec u, Vec c, void* context) {
    State& self = *static_cast<State*>(context);
    self.error_.guard([&] {
      collectively(self.comm_, [&] { self.pde_.residual({self.source_, u, self.x_}, c); });
    });
    return self.error_.held() ? SNESSetFunctionDomainError(snes) : PetscErrorCode(0);
  };
  const auto jacobian = [](SNES snes, Vec u, Mat matrix, Mat, void* context) {
    State& self = *static_cast<State*>(context);
    self.error_.guard([&] {
      collectively(self.comm_, [&] { self.pde_.state_jacobian({self.source_, u, self.x_}, matrix); });
    });
    return self.error_.held() ? SNESSetJacobianDomainError(snes) : PetscErrorCode(0);
  };
  check(SNESCreate(comm_, newton_.out()));
  check(SNESSetOptionsPrefix(newton_, pde_.prefix.c_str()));
  check(SNESSetFunction(newton_, duplicate(work_), residual, this));
  check(SNESSetJacobian(newton_, pde_.matrix, pde_.matrix, jacobian, this));
  check(SNESSetCheckJacobianDomainError(newton_, PETSC_TRUE));
  KSP inner = nullptr;
  check(SNESGetKSP(newton_, &inner));
  check(KSPAppendOptionsPrefix(inner, "newton_"));
  check(KSPSetOperators(inner, pde_.matrix, pde_.matrix));
  configure(inner);
  check(SNESSetFromOptions(newton_));
  fixed_newton_tolerance_ =
      is_set("-" + pde_.prefix + "snes_rtol") || is_set("-" + pde_.prefix + "snes_atol");
}

bool State::krylov_solve(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy) {
  if (!fixed_tolerance_) {
    double absolute = 0;
    double divergence = 0;
    PetscInt iterations = 0;
    check(KSPGetTolerances(solver_, nullptr, &absolute, &divergence, &iterations));
    check(KSPSetTolerances(solver_, accuracy, absolute, divergence, iterations));
  }
  check(KSPSetInitialGuessNonzero(
      solver_, from_guess && !has_type(solver_.get(), KSPPREONLY) ? PETSC_TRUE : PETSC_FALSE));
  ++solves_;
  check((transpose && !pde_.symmetric ? KSPSolveTranspose : KSPSolve)(solver_, right_side, solution));
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(solver_, &reason));
  return reason > 0;
}

bool State::solve_linear(int source, double accuracy) {
  check(VecZeroEntries(trial_));
  collectively(comm_, [&] { pde_.residual({source, trial_, x_}, work_); });
  check(VecScale(work_, -1));
  if (!std::isfinite(norm(work_))) return false;
  check(VecCopy(states_[source], trial_));
  if (!krylov_solve(work_, trial_, false, true, accuracy)) return false;
  if (!fixed_tolerance_) refine();
  return true;
}

// A warm start that just meets the tolerance keeps its old error, so the gradient does not answer to a short
// step, and Newton's method crawls. A solve that also cuts its own first residual keeps pace with the steps.
void State::refine() {
  constexpr double least_cut = 1e-3;
  double last = 0;
  check(KSPGetResidualNorm(solver_, &last));
  if (!(last > least_cut * first_residual_)) return;
  const Ref<Vec> correction = duplicate(trial_);
  check(MatMult(pde_.matrix, trial_, correction));
  check(VecAXPY(work_, -1, correction));
  --solves_;  // It is the same right-hand side.
  if (krylov_solve(work_, correction, false, false, least_cut * first_residual_ / last))
    check(VecAXPY(trial_, 1, correction));
}

bool State::solve_nonlinear(int source, double accuracy) {
  source_ = source;
  if (!fixed_newton_tolerance_) {
    // The start is the last state, so the tolerance refers to the residual of the first guess instead.
    check(VecZeroEntries(trial_));
    if (pde_.initial_state) collectively(comm_, [&] { pde_.initial_state(source, trial_); });
    collectively(comm_, [&] { pde_.residual({source, trial_, x_}, work_); });
    const double reference = norm(work_);
    if (!std::isfinite(reference)) return false;
    PetscInt iterations = 0;
    PetscInt evaluations = 0;
    check(SNESGetTolerances(newton_, nullptr, nullptr, nullptr, &iterations, &evaluations));
    check(SNESSetTolerances(newton_, accuracy * reference, 1e-15, std::max(accuracy, 1e-12), iterations,
                            evaluations));
  }
  KSP inner = nullptr;
  check(SNESGetKSP(newton_, &inner));
  clear_failure(inner);
  check(VecCopy(states_[source], trial_));
  check(SNESSolve(newton_, nullptr, trial_));
  error_.rethrow();
  SNESConvergedReason reason = SNES_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  check(SNESGetConvergedReason(newton_, &reason));
  check(SNESGetIterationNumber(newton_, &iterations));
  solves_ += iterations;
  return reason > 0;
}

/// All sources and adjoints share the preconditioner of the first Jacobian.
void State::linearise() {
  const int count = pde_.linear ? 1 : pde_.sources;
  for (int source = 0; source < count; ++source) {
    if (source == static_cast<int>(jacobians_.size())) {
      check(MatDuplicate(pde_.matrix, MAT_COPY_VALUES, jacobians_.emplace_back().out()));
    }
    collectively(comm_, [&] { pde_.state_jacobian(at(source), jacobians_[source]); });
  }
  clear_failure(solver_);
  check(KSPSetOperators(solver_, pde_.matrix, pde_.matrix));
  linearised_ = true;
}

bool State::move_to(Vec x, double accuracy) {
  const bool same = accuracy_ > 0 && equal(x, x_);
  if (same && accuracy_ <= 3 * accuracy) return true;
  accuracy_ = 0;
  ++version_;
  if (!same) x_ = copy_of(x);
  update_ghosts(x_);
  if (!pde_.linear) linearised_ = false;
  if (pde_.linear && !same) linearise();
  for (int source = 0; source < pde_.sources; ++source) {
    const bool solved = pde_.linear ? solve_linear(source, accuracy) : solve_nonlinear(source, accuracy);
    if (!solved || !std::isfinite(norm(trial_))) return false;
    check(VecCopy(trial_, states_[source]));
  }
  accuracy_ = accuracy;
  return true;
}

void State::solve_linearised(int source, bool transpose, Vec right_side, Vec solution, double accuracy) {
  if (!linearised_) linearise();
  if (!pde_.linear) check(KSPSetOperators(solver_, jacobians_[source], pde_.matrix));
  if (!std::isfinite(norm(right_side)) || !krylov_solve(right_side, solution, transpose, false, accuracy)) {
    check(VecSet(solution, infinity));
  }
}

}  // namespace ivanov
