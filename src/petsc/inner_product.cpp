#include "petsc/inner_product.hpp"

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

bool is_sparse(Mat matrix) { return has_type(matrix, MATSEQAIJ) || has_type(matrix, MATMPIAIJ); }

bool has_diagonal(Mat matrix) {
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(matrix, MATOP_GET_DIAGONAL, &has));
  return has && !has_type(matrix, MATSHELL);
}

Ref<KSP> default_solver(Mat matrix, Vec like) {
  Ref<KSP> solver;
  check(KSPCreate(comm_of(matrix), solver.out()));
  check(KSPSetType(solver, KSPCG));
  check(KSPSetTolerances(solver, 1e-12, 1e-300, 1e30, 20000));
  PC preconditioner = preconditioner_of(solver);
  check(PCSetType(preconditioner, has_diagonal(matrix) ? PCJACOBI : PCNONE));
  if (is_sparse(matrix)) {
    MatInfo info;
    check(MatGetInfo(matrix, MAT_GLOBAL_SUM, &info));
    if (info.nz_used == static_cast<double>(size(like))) {
      check(KSPSetType(solver, KSPPREONLY));
    } else {
      check(PCSetType(preconditioner, PCBJACOBI));
    }
  }
  return solver;
}

/// Block ILU(0) is exact for a banded metric, but may be indefinite for others. Jacobi never is.
bool fall_back_to_jacobi(KSP solver) {
  PC preconditioner = preconditioner_of(solver);
  if (!has_type(preconditioner, PCBJACOBI)) return false;
  check(PCSetType(preconditioner, PCJACOBI));
  check(PCSetFailedReason(preconditioner, PC_NOERROR));
  return true;
}

}  // namespace

InnerProduct::InnerProduct(const Metric& metric, Vec like, const std::string& prefix)
    : matrix_(metric.matrix), solver_(metric.solver) {
  require(matrix_ || !solver_, "the metric has a solver but no matrix");
  if (identity()) return;
  require_shape(matrix_, "the metric", like, "x", like, "x");
  shell_ = has_type(matrix_.get(), MATSHELL);
  image_ = duplicate(like);
  if (has_diagonal(matrix_)) {
    check(MatGetDiagonal(matrix_, image_));
    require_entries(image_, "the metric is not positive definite: its diagonal", "positive",
                    [](double entry) { return entry > 0; });
    require_symmetric(matrix_, "the metric");
  }
  default_solver_ = !solver_;
  // PETSc's preconditioners take no VecNest. A program's own may need one.
  if (has_type(like, VECNEST) && !shell_ && (default_solver_ || !has_type(matrix_.get(), MATNEST))) {
    plain_in_ = make_local_vector(comm_of(like), local_size(like));
    plain_out_ = duplicate(plain_in_);
  }
  if (!solver_) solver_ = default_solver(matrix_, like);
  PetscBool has_operator = PETSC_FALSE;
  check(KSPGetOperatorsSet(solver_, &has_operator, nullptr));
  if (!has_operator) check(KSPSetOperators(solver_, matrix_, matrix_));
  const char* own_prefix = nullptr;
  check(KSPGetOptionsPrefix(solver_, &own_prefix));
  if (!own_prefix) {
    check(KSPSetOptionsPrefix(solver_, (prefix + "ivanov_metric_").c_str()));
    check(KSPSetFromOptions(solver_));
  }
  fixed_tolerance_ = is_set(text("-", own_prefix ? own_prefix : prefix + "ivanov_metric_", "ksp_rtol"));
}

void InnerProduct::guarded(const std::function<void()>& work) {
  const Event::Scope scope(event_);
  if (shell_) {
    collectively(comm_of(image_.get()), work);
  } else {
    work();
  }
}

void InnerProduct::apply(Vec in, Vec out) {
  if (identity()) return check(VecCopy(in, out));
  update_ghosts(in);
  guarded([&] { check(MatMult(matrix_, in, out)); });
}

void InnerProduct::solve(Vec in, Vec out) {
  if (identity()) return check(VecCopy(in, out));
  ++solves_;
  if (!plain_in_) return run_solver(in, out);
  copy_entries(in, plain_in_);
  run_solver(plain_in_, plain_out_);
  copy_entries(plain_out_, out);
}

void InnerProduct::solve_roughly(Vec in, Vec out, double tolerance) {
  if (identity() || fixed_tolerance_ || tolerance == 0) return solve(in, out);
  const double usual = tolerance_of(solver_);
  set_tolerance(solver_, std::max(usual, tolerance));
  DeferredError error;
  error.guard([&] { solve(in, out); });
  set_tolerance(solver_, usual);
  error.rethrow();
}

void InnerProduct::run_solver(Vec in, Vec out) {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  do {
    guarded([&] { check(KSPSolve(solver_, in, out)); });
    check(KSPGetConvergedReason(solver_, &reason));
    PetscInt iterations = 0;
    check(KSPGetIterationNumber(solver_, &iterations));
    if (default_solver_) most_iterations_ = std::max(most_iterations_, iterations);
    if (reason > 0) return;
    if (!std::isfinite(norm(in))) throw NotFinite("a product holds NaN or Inf");
  } while (reason != KSP_DIVERGED_INDEFINITE_MAT && fall_back_to_jacobi(solver_));
  require(reason != KSP_DIVERGED_INDEFINITE_MAT, "the metric is not positive definite");
  throw InputError(text("the solve with the metric failed (", KSPConvergedReasons[reason],
                        "): it is not positive definite, or needs other -ivanov_metric_ksp_* or "
                        "-ivanov_metric_pc_* options"));
}

Vec InnerProduct::image(Vec in) {
  if (identity()) return in;
  apply(in, image_);
  return image_;
}

double InnerProduct::squared_norm(Vec vector) {
  const double value = dot(vector, image(vector));
  require(!(value < 0), "the metric is not positive definite");
  return value;
}

void InnerProduct::probe() {
  if (identity()) return;
  const Ref<Vec> random = duplicate(image_);
  const Ref<Vec> solution = duplicate(image_);
  fill_normal(random, 3);
  solve(random, solution);
  check(VecAXPY(image(solution), -1, random));
  require(norm(image_) < 1e-2 * norm(random) && dot(random, solution) > 0,
          "the metric is not positive definite: it is singular to working precision");
}

}  // namespace ivanov
