#include "petsc/inner_product.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/definiteness.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"
#include "petsc/root.hpp"

namespace ivanov {
namespace {

bool has_diagonal(Mat matrix) {
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(matrix, MATOP_GET_DIAGONAL, &has));
  return has && !has_type(matrix, MATSHELL);
}

Ref<KSP> default_solver(Mat matrix, Vec like) {
  Ref<KSP> solver = conjugate_gradients(matrix, 1e-12);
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
    : matrix_(metric.matrix), solver_(metric.solver), root_(metric.root), like_(like) {
  require(matrix_ || !solver_, "the metric has a solver but no matrix");
  if (identity()) return;
  require_shape(matrix_, "the metric", like, "x", like, "x");
  shell_ = has_type(matrix_.get(), MATSHELL);
  image_ = duplicate(like);
  null_space_ = NullSpace(matrix_, like);
  const Ref<Mat> definite =
      !null_space_.empty() && is_assembled(matrix_) ? null_space_.pinned(matrix_) : matrix_;
  if (has_diagonal(definite)) {
    check(MatGetDiagonal(definite, image_));
    require_entries(image_, "the metric is not positive definite: its diagonal", "positive",
                    [](double entry) { return entry >= 0; });
    require_symmetric(matrix_, "the metric");
    if (sum(entrywise(std::logical_not<>(), image_)) > 0) refuse();
  }
  default_solver_ = !solver_;
  // PETSc's preconditioners take no VecNest. A program's own may need one.
  if (has_type(like, VECNEST) && !shell_ && (default_solver_ || !has_type(matrix_.get(), MATNEST))) {
    plain_in_ = make_local_vector(comm_of(like), local_size(like));
    plain_out_ = duplicate(plain_in_);
  }
  if (!solver_) solver_ = default_solver(definite, like);
  PetscBool has_operator = PETSC_FALSE;
  check(KSPGetOperatorsSet(solver_, &has_operator, nullptr));
  if (!has_operator) check(KSPSetOperators(solver_, definite, definite));
  const char* own_prefix = nullptr;
  check(KSPGetOptionsPrefix(solver_, &own_prefix));
  if (!own_prefix) {
    check(KSPSetOptionsPrefix(solver_, (prefix + "ivanov_metric_").c_str()));
    check(KSPSetFromOptions(solver_));
  }
  fixed_tolerance_ = is_set(text("-", own_prefix ? own_prefix : prefix + "ivanov_metric_", "ksp_rtol"));
  if (!null_space_.empty()) weigh_null_space();
}

// So the free directions count as the smoothest that the ball holds, wherever a length is needed.
void InnerProduct::weigh_null_space() {
  constexpr int inverse_iterations = 3;
  Ref<Vec> direction = duplicate(like_);
  fill_normal(direction, 6);
  for (int i = 0; i < inverse_iterations; ++i) {
    const Ref<Vec> right_side = ball_part(direction);
    solve(scaled(1 / norm(right_side), right_side), direction);
    null_weight_ = 1 / norm(direction);
  }
}

Ref<Vec> InnerProduct::ball_part(Vec vector) const {
  if (null_space_.empty()) return vector;
  Ref<Vec> part = copy_of(vector);
  null_space_.remove_from(part);
  return part;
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
  const Ref<Vec> held = null_space_.empty() ? Ref<Vec>(in) : copy_of(in);
  const std::vector<double> free = null_space_.remove_from(held);
  update_ghosts(held);
  guarded([&] { check(MatMult(matrix_, held, out)); });
  null_space_.remove_from(out);
  null_space_.accumulate(null_weight_, free, out);
}

void InnerProduct::solve(Vec in, Vec out) {
  if (identity()) return check(VecCopy(in, out));
  if (null_space_.empty()) return solve_given(in, out);
  const Ref<Vec> held = copy_of(in);
  const std::vector<double> free = null_space_.remove_from(held);
  null_space_.remove_from(
      held);  // What rounding left of a large free part would make the system inconsistent.
  solve_given(held, out);
  null_space_.remove_from(out);
  null_space_.accumulate(1 / null_weight_, free, out);
}

void InnerProduct::solve_given(Vec in, Vec out) {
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
  if (reason == KSP_DIVERGED_INDEFINITE_MAT) refuse();
  const char* prefix = nullptr;
  check(KSPGetOptionsPrefix(solver_, &prefix));
  refuse(text("the solve with the metric failed (", KSPConvergedReasons[reason], "): it needs other -",
              prefix, "ksp_* or -", prefix, "pc_* options"));
}

void InnerProduct::refuse(const std::string& otherwise) {
  // The stated null space gets a typical eigenvalue, so that only a further one counts.
  const Ref<Vec> random = duplicate(like_);
  fill_normal(random, 6);
  null_weight_ = norm(ball_image(random)) / norm(random);
  const Definiteness found = diagnose([this](Vec in, Vec out) { apply(in, out); }, like_);
  require(found != Definiteness::indefinite, not_definite, ": it has a negative eigenvalue");
  require(found != Definiteness::singular, not_definite, ": it is singular to working precision",
          null_space_.empty() ? ". State any directions that it is meant to leave free as its null space"
                              : ", even beyond the directions that were given as free");
  throw InputError(otherwise);
}

Vec InnerProduct::image(Vec in) {
  if (identity()) return in;
  apply(in, image_);
  return image_;
}

double InnerProduct::squared_norm(Vec vector) {
  const double value = dot(vector, image(vector));
  if (value < 0) refuse();
  return value;
}

// Only a diagonal matrix takes a random vector to its entrywise product with the image of a constant one.
Vec InnerProduct::diagonal() {
  if (diagonal_) return *diagonal_;
  const Ref<Vec> entries = copy_of(image(entrywise([](double) { return 1; }, like_)));
  const Ref<Vec> random = duplicate(like_);
  fill_normal(random, 7);
  const Ref<Vec> differs =
      entrywise([](double found, double v,
                   double entry) { return !(std::abs(found - v * entry) <= 1e-12 * std::abs(v) * entry); },
                image(random), random, entries);
  return diagonal_.emplace(sum(differs) == 0 ? entries : nullptr);
}

Ref<Vec> InnerProduct::noise(std::uint64_t seed) {
  const Ref<Vec> white = duplicate(like_);
  fill_normal(white, seed);
  if (Vec entries = diagonal())
    return entrywise([](double v, double entry) { return v * std::sqrt(entry); }, white, entries);
  Ref<Vec> out = duplicate(like_);
  if (root_ && null_space_.empty()) return guarded([&] { root_(white, out); }), out;
  if (!own_root_) {
    const bool scales = is_assembled(matrix_) && null_space_.empty();
    own_root_ = square_root([this](Vec in, Vec image) { apply(in, image); }, like_,
                            scales ? diagonal_of(matrix_) : nullptr);
  }
  own_root_(white, out);
  return out;
}

void InnerProduct::probe() {
  if (identity()) return;
  const Ref<Vec> random = duplicate(image_);
  const Ref<Vec> solution = duplicate(image_);
  fill_normal(random, 3);
  solve(random, solution);
  check(VecAXPY(image(solution), -1, random));
  if (!(norm(image_) < 1e-2 * norm(random) && dot(random, solution) > 0))
    refuse("the metric's solver does not invert it: it leaves more than a hundredth of a right-hand side");
}

}  // namespace ivanov
