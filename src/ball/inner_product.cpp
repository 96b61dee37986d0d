#include "ball/inner_product.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <vector>

#include "ball/definiteness.hpp"
#include "ball/sparse_solver.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"
#include "petsc/root.hpp"

namespace ivanov {
namespace {

/// Where one iteration does, half of the work only measures its residual. So many solves then go without.
constexpr int most_unmeasured = 7;

bool has_diagonal(Mat matrix) {
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(matrix, MATOP_GET_DIAGONAL, &has));
  return has && !has_type(matrix, MATSHELL);
}

Mat checked(Mat matrix, Vec like) {
  if (matrix) require_shape(matrix, "the metric", like, "x", like, "x");
  return matrix;
}

/// The name under which a user's solver remembers a matrix that was set here. The next metric may replace
/// that one, but not one that the user has set.
const char* const borrowed = "ivanov_operator";

void set_operator(KSP solver, Mat matrix) {
  PetscObject present = nullptr;
  check(PetscObjectQuery(object(solver), borrowed, &present));
  if (present == object(matrix)) return;
  if (present) check(KSPReset(solver));
  check(KSPSetOperators(solver, matrix, matrix));
  check(PetscObjectCompose(object(solver), borrowed, object(matrix)));
}

}  // namespace

InnerProduct::InnerProduct(const Metric& metric, Vec like, const std::string& prefix, double bytes)
    : matrix_(metric.matrix),
      solver_(metric.solver),
      root_(metric.root),
      like_(like),
      prefix_(prefix),
      null_space_(checked(matrix_, like), like),
      default_solver_(!solver_),
      allowed_bytes_(bytes) {
  require(matrix_ || !solver_, "the metric has a solver but no matrix");
  if (identity()) return;
  shell_ = has_type(matrix_.get(), MATSHELL);
  image_ = duplicate(like);
  weigh_null_space(1);
  definite_ = !null_space_.empty() && is_assembled(matrix_) ? null_space_.pinned(matrix_) : matrix_;
  if (has_diagonal(definite_)) {
    check(MatGetDiagonal(definite_, image_));
    require_entries(image_, "the metric is not positive definite: its diagonal", "positive",
                    [](double entry) { return entry >= 0; });
    require_symmetric(matrix_, "the metric");
    if (sum(entrywise(std::logical_not<>(), image_)) > 0) refuse();
  }
  // PETSc's preconditioners take no VecNest. A program's own may need one.
  if (has_type(like, VECNEST) && !shell_ && (default_solver_ || !has_type(matrix_.get(), MATNEST))) {
    plain_in_ = make_local_vector(comm_of(like), local_size(like));
    plain_out_ = duplicate(plain_in_);
  }
  default_solver_ ? make_solver() : adopt_solver();
  if (!null_space_.empty()) weigh_null_space(least_eigenvalue());
}

void InnerProduct::make_solver() {
  const double usual_solves = 30;
  const std::string start = "-" + prefix_ + "ivanov_metric_";
  solver_ = conjugate_gradients(definite_, 1e-12);
  PC preconditioner = preconditioner_of(solver_);
  check(PCSetType(preconditioner, has_diagonal(definite_) ? PCJACOBI : PCNONE));
  MatInfo info{};
  if (is_sparse(definite_)) check(MatGetInfo(definite_, MAT_GLOBAL_SUM, &info));
  const auto entries = static_cast<double>(size(like_));
  if (info.nz_used > entries && !is_set(start + "pc_type"))
    bytes_ = choose_preconditioner(solver_, definite_, usual_solves, allowed_bytes_).bytes;
  if (info.nz_used == entries || has_type(preconditioner, PCCHOLESKY)) check(KSPSetType(solver_, KSPPREONLY));
  adopt_solver();
  // Unlike conjugate gradients, a factorisation may pass a singular matrix.
  if (has_type(preconditioner, PCCHOLESKY)) probe();
}

void InnerProduct::adopt_solver() {
  PetscBool has_operator = PETSC_FALSE;
  PetscObject mark = nullptr;
  check(KSPGetOperatorsSet(solver_, &has_operator, nullptr));
  check(PetscObjectQuery(object(solver_.get()), borrowed, &mark));
  Mat present = nullptr;
  if (has_operator) check(KSPGetOperators(solver_, &present, nullptr));
  sets_operator_ = object(present) == mark;
  const char* own_prefix = nullptr;
  check(KSPGetOptionsPrefix(solver_, &own_prefix));
  const std::string prefix = own_prefix ? own_prefix : prefix_ + "ivanov_metric_";
  if (sets_operator_) set_operator(solver_, definite_);
  if (!own_prefix) {
    check(KSPSetOptionsPrefix(solver_, prefix.c_str()));
    check(KSPSetFromOptions(solver_));
  }
  fixed_tolerance_ = is_set("-" + prefix + "ksp_rtol");
}

/// Factors, multigrid and ILU(0) may each fail on a matrix that is only just definite. Jacobi never does.
bool InnerProduct::falls_back() {
  PC preconditioner = preconditioner_of(solver_);
  const bool chosen_here = default_solver_ && !is_set("-" + prefix_ + "ivanov_metric_pc_type");
  if (!chosen_here || !is_sparse(definite_) || has_type(preconditioner, PCJACOBI)) return false;
  check(KSPSetType(solver_, KSPCG));
  check(PCSetType(preconditioner, PCJACOBI));
  check(PCSetFailedReason(preconditioner, PC_NOERROR));
  return true;
}

/// By a few steps of inverse iteration.
double InnerProduct::least_eigenvalue() {
  Ref<Vec> direction = duplicate(like_);
  fill_normal(direction, 6);
  for (int i = 0; i < 3; ++i) {
    const Ref<Vec> right_side = ball_part(direction);
    solve(scaled(1 / norm(right_side), right_side), direction);
  }
  return 1 / norm(direction);
}

void InnerProduct::weigh_null_space(double weight) {
  const Matrix identity = Matrix::Identity(null_space_.count(), null_space_.count());
  weigh_null_space(identity * std::sqrt(weight), identity / std::sqrt(weight));
}

void InnerProduct::weigh_null_space(const Matrix& root, const Matrix& inverse_root) {
  null_root_ = root;
  null_inverse_root_ = inverse_root;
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

void InnerProduct::apply_given(Vec in, Vec out) {
  const Ref<Vec> held = ball_part(in);
  update_ghosts(held);
  guarded([&] { check(MatMult(matrix_, held, out)); });
  null_space_.remove_from(out);
}

void InnerProduct::apply(Vec in, Vec out) {
  if (identity()) return check(VecCopy(in, out));
  apply_given(in, out);
  if (null_space_.empty()) return;
  const Block& free = null_space_.columns();
  free.accumulate(1, null_root_ * (null_root_.transpose() * free.dots(in)), out);
}

void InnerProduct::solve(Vec in, Vec out) {
  if (identity()) return check(VecCopy(in, out));
  if (null_space_.empty()) return solve_given(in, out);
  const Ref<Vec> held = copy_of(in);
  const Coordinates free = null_space_.remove_from(held);
  // What rounding left of a large free part would make the system inconsistent.
  null_space_.remove_from(held);
  solve_given(held, out);
  null_space_.remove_from(out);
  null_space_.columns().accumulate(1, null_inverse_root_ * (null_inverse_root_.transpose() * free), out);
}

void InnerProduct::solve_given(Vec in, Vec out) {
  ++solves_;
  if (!plain_in_) return run_solver(in, out);
  copy_entries(in, plain_in_);
  run_solver(plain_in_, plain_out_);
  copy_entries(plain_out_, out);
}

Ref<Vec> InnerProduct::solved(Vec in, double tolerance) {
  Ref<Vec> out = duplicate(like_);
  if (identity() || fixed_tolerance_ || tolerance == 0) return solve(in, out), out;
  if (tolerance >= easy_tolerance_ && unmeasured_-- > 0) return first_iterate(in);
  const double usual = tolerance_of(solver_);
  set_tolerance(solver_, std::max(usual, tolerance));
  DeferredError error;
  error.guard([&] { solve(in, out); });
  set_tolerance(solver_, usual);
  error.rethrow();
  PetscInt iterations = 0;
  check(KSPGetIterationNumber(solver_, &iterations));
  const bool easy = iterations == 1 && has_type(solver_.get(), KSPCG) && null_space_.empty() && !plain_in_;
  easy_tolerance_ = easy ? tolerance : infinity;
  unmeasured_ = most_unmeasured;
  return out;
}

/// That of conjugate gradients.
Ref<Vec> InnerProduct::first_iterate(Vec in) {
  ++solves_;
  Ref<Vec> out = duplicate(like_);
  if (sets_operator_) set_operator(solver_, definite_);
  guarded([&] { check(PCApply(preconditioner_of(solver_), in, out)); });
  take_from_first_group(out);
  const Ref<Vec> product = duplicate(like_);
  apply(out, product);
  const double curvature = dot(out, product);
  if (curvature != 0) check(VecScale(out, dot(in, out) / curvature));
  return out;
}

FaceSolver* InnerProduct::face_solver() {
  if (!face_solver_) {
    face_solver_.emplace();
    if (const Ref<Mat> entries = identity() || diagonal() ? nullptr : entries_of(definite_))
      face_solver_->emplace(entries, allowed_bytes_, prefix_);
  }
  return *face_solver_ ? &**face_solver_ : nullptr;
}

Ref<Vec> InnerProduct::solved_on(Vec mask, Vec in, double shift) {
  const double rough = 0.1;
  if (identity()) return in;
  if (Vec entries = diagonal()) return entrywise(std::divides<>(), in, entries);
  if (FaceSolver* solver = face_solver()) {
    const Event::Scope scope(event_);
    ++solves_;
    if (Ref<Vec> out = solver->solve(mask, in, shift)) return out;
    face_solver_->reset();
  }
  return masked(solved(in, rough), mask);
}

void InnerProduct::run_solver(Vec in, Vec out) {
  if (sets_operator_) set_operator(solver_, definite_);
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  do {
    guarded([&] { check(KSPSolve(solver_, in, out)); });
    take_from_first_group(out);
    check(KSPGetConvergedReason(solver_, &reason));
    PetscInt iterations = 0;
    check(KSPGetIterationNumber(solver_, &iterations));
    if (default_solver_) most_iterations_ = std::max(most_iterations_, iterations);
    if (reason > 0) return;
    if (!std::isfinite(norm(in))) throw NotFinite("a product holds NaN or Inf");
  } while (reason != KSP_DIVERGED_INDEFINITE_MAT && falls_back());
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
  weigh_null_space(norm(ball_image(random)) / norm(random));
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

Vec InnerProduct::ball_image(Vec in) {
  if (identity()) return in;
  apply_given(in, image_);
  return image_;
}

double InnerProduct::squared_norm(Vec vector) {
  const double held = ball_squared_norm(vector);
  return null_space_.empty()
             ? held
             : held + (null_root_.transpose() * null_space_.columns().dots(vector)).squaredNorm();
}

// What rounding leaves of a part in the null space is no length, and must not meet K, which may be huge.
double InnerProduct::ball_squared_norm(Vec vector) {
  const Ref<Vec> held = ball_part(vector);
  if (!null_space_.empty() && norm(held) <= 64 * epsilon * norm(vector)) return 0;
  double value = dot(held, ball_image(held));
  if (value < 0) value = dot(held, image(held));
  if (value < 0) refuse();
  return value;
}

// Only a diagonal matrix takes a random vector to its entrywise product with the image of a constant one.
Vec InnerProduct::diagonal() {
  if (diagonal_) return *diagonal_;
  if (!null_space_.empty()) return nullptr;
  const Ref<Vec> entries = copy_of(image(ones_like(like_)));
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
    own_root_ = square_root([this](Vec in, Vec image) { apply_given(in, image); }, like_,
                            scales ? diagonal_of(matrix_) : nullptr);
  }
  own_root_(white, out);
  return out;
}

void InnerProduct::probe() {
  if (identity()) return;
  const Ref<Vec> random = duplicate(image_);
  fill_normal(random, 3);
  null_space_.remove_from(random);
  const Ref<Vec> solution = solved(random);
  check(VecAXPY(ball_image(solution), -1, random));
  if (!(norm(image_) < 1e-2 * norm(random) && dot(random, solution) > 0))
    refuse("the metric's solver does not invert it: it leaves more than a hundredth of a right-hand side");
}

}  // namespace ivanov
