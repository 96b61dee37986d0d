#include "model/correlated.hpp"

#include <cmath>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

constexpr double solve_tolerance = 1e-12;
/// A correlation matrix with an eigenvalue below this is singular, for all that a solve with it could tell.
constexpr double least_eigenvalue = 1e-11;

InputError not_definite(const std::string& name, const std::string& evidence) {
  return InputError(text("the ", name, " is not positive definite: ", evidence,
                         ". If it has deficient rank, as for readings against their mean, leave out as many "
                         "data as its rank lacks"));
}

Product solving(const Ref<KSP>& solver, const std::string& name) {
  return [=](Vec in, Vec out) {
    solve_alike(solver, in, out);
    if (converged(solver)) return;
    if (!std::isfinite(norm(in))) return check(VecCopy(in, out));
    throw not_definite(name, "a solve with it failed");
  };
}

/// The matrix on the entries that the mask keeps, and the identity on the others.
Ref<Mat> restricted(const Ref<Mat>& matrix, const Ref<Vec>& mask) {
  const Ref<Vec> others = entrywise([](double kept) { return 1 - kept; }, mask);
  if (!is_assembled(matrix)) {
    return shell_matrix(mask, mask, [=](Vec in, Vec out) {
      check(VecWAXPY(out, 1, masked(times(matrix, masked(in, mask)), mask), masked(in, others)));
    });
  }
  Ref<Mat> copy = sparse_copy(matrix);
  const std::vector<PetscInt> rows = zeros_of(mask);
  check(MatZeroRowsColumns(copy, static_cast<PetscInt>(rows.size()), rows.data(), 0, nullptr, nullptr));
  check(MatAXPY(copy, 1, diagonal_matrix(others), DIFFERENT_NONZERO_PATTERN));
  return copy;
}

/// Cholesky's factors precondition an assembled matrix wherever PETSc has them for its ranks.
Ref<KSP> solver_for(Mat matrix, const std::string& name, const std::string& prefix) {
  Ref<KSP> solver = conjugate_gradients(matrix, solve_tolerance);
  PC preconditioner = preconditioner_of(solver);
  PetscBool mumps = PETSC_FALSE;
  if (is_sparse(matrix)) check(MatGetFactorAvailable(matrix, MATSOLVERMUMPS, MAT_FACTOR_CHOLESKY, &mumps));
  const bool direct = mumps || has_type(matrix, MATSEQAIJ);
  check(PCSetType(preconditioner, direct ? PCCHOLESKY : is_sparse(matrix) ? PCJACOBI : PCNONE));
  if (direct && !has_type(matrix, MATSEQAIJ)) check(PCFactorSetMatSolverType(preconditioner, MATSOLVERMUMPS));
  if (direct) check(MatSetOption(matrix, MAT_SPD, PETSC_TRUE));
  if (direct) check(PCFactorSetZeroPivot(preconditioner, 1e-300));
  check(KSPSetOptionsPrefix(solver, (prefix + "ivanov_covariance_").c_str()));
  check(KSPSetFromOptions(solver));
  check(KSPSetUp(solver));
  if (!has_type(preconditioner, PCCHOLESKY)) return solver;
  PCFailedReason failure = PC_NOERROR;
  check(PCGetFailedReason(preconditioner, &failure));
  PetscInt negative = 0;
  Mat factors = nullptr;
  check(PCFactorGetMatrix(preconditioner, &factors));
  if (failure == PC_NOERROR && has_type(matrix, MATSEQAIJ))
    check(MatGetInertia(factors, &negative, nullptr, nullptr));
  if (agree_on_flags(comm_of(matrix), [&] { return failure != PC_NOERROR || negative > 0 ? 1U : 0U; }))
    throw not_definite(name, "it has no Cholesky factors");
  return solver;
}

/// Inverse iteration finds an eigenvalue that is zero but for rounding, which no pivot need show.
void require_full_rank(Mat matrix, const Product& inverse, Vec like, const std::string& name) {
  const Ref<Vec> direction = duplicate(like);
  fill_normal(direction, 8);
  const Ref<Vec> scale = is_assembled(matrix) ? diagonal_of(matrix) : duplicate(like);
  if (!is_assembled(matrix))
    check(VecSet(scale, dot(direction, times(matrix, direction)) / dot(direction, direction)));
  check(VecSqrtAbs(scale));
  double eigenvalue = 0;
  for (int iteration = 0; iteration < 3; ++iteration) {
    const Ref<Vec> unit = scaled(1 / norm(direction), direction);
    inverse(masked(unit, scale), direction);
    check(VecPointwiseMult(direction, direction, scale));
    eigenvalue = 1 / dot(unit, direction);
  }
  if (!(eigenvalue > least_eigenvalue))
    throw not_definite(name, text("scaled to a unit diagonal, it has an eigenvalue of ", eigenvalue));
}

Product inverse_of(const Ref<Mat>& given, const Ref<Vec>& mask, const std::string& name,
                   const std::string& prefix) {
  const Ref<Mat> matrix = restricted(given, mask);
  if (is_assembled(matrix)) {
    require_entries(diagonal_of(matrix), "the diagonal of the " + name, "positive",
                    [](double entry) { return entry > 0; });
  }
  const Product inverse = solving(solver_for(matrix, name, prefix), name);
  require_full_rank(matrix, inverse, mask, name);
  return [=](Vec in, Vec out) { inverse(masked(in, mask), out); };
}

/// Leaving data out takes a part of the covariance, and so a Schur complement of the precision.
Product marginal(const Ref<Mat>& precision, const Ref<Vec>& mask, const std::string& prefix) {
  const Ref<Vec> others = entrywise([](double kept) { return 1 - kept; }, mask);
  return [=, inverse = inverse_of(precision, others, "precision", prefix)](Vec in, Vec out) {
    const Ref<Vec> known = masked(in, mask);
    inverse(times(precision, known), out);
    check(VecPointwiseMult(out, mask, times(precision, displaced(known, -1, out))));
  };
}

class Correlated : public Misfit {
 public:
  Correlated(const Data& data, Product weight) : data_(data), weight_(std::move(weight)) {}

  double value(Vec y) override {
    const Ref<Vec> weighted = duplicate(y);
    gradient(y, weighted);
    const double value = dot(error(y), weighted) / 2;
    if (value < 0) throw not_definite("precision", "it gives a negative misfit");
    return value;
  }
  void gradient(Vec y, Vec out) override { hessian(y, error(y), out); }
  void hessian(Vec /*y*/, Vec v, Vec out) override {
    collectively(comm_of(v), [&] { weight_(v, out); });
  }
  std::optional<double> expected_value() override { return data_.count / 2; }
  bool quadratic() const override { return true; }

 private:
  Ref<Vec> error(Vec y) const {
    if (!data_.weights) return displaced(y, -1, data_.values);
    return entrywise([](double fit, double datum, double kept) { return kept > 0 ? fit - datum : 0; }, y,
                     data_.values, data_.weights);
  }

  Data data_;
  Product weight_;
};

}  // namespace

std::shared_ptr<Misfit> correlated_misfit(const Problem& problem, const Data& data,
                                          const std::string& prefix) {
  require(!problem.sigma && !problem.weights && !(problem.covariance && problem.precision),
          "a covariance or a precision takes the place of sigma and the weights: give only one of them");
  const Ref<Mat> matrix = problem.covariance ? problem.covariance : problem.precision;
  const std::string name = problem.covariance ? "the covariance" : "the precision";
  require_shape(matrix, name, data.values, "the data", data.values, "the data");
  const Ref<Vec> mask = data.weights ? data.weights : ones_like(data.values);
  require_symmetric(problem.covariance && data.left_out > 0 ? restricted(matrix, mask) : matrix, name);
  if (problem.covariance)
    return std::make_shared<Correlated>(data, inverse_of(matrix, mask, "covariance", prefix));
  if (data.left_out > 0) return std::make_shared<Correlated>(data, marginal(matrix, mask, prefix));
  return std::make_shared<Correlated>(data, [=](Vec in, Vec out) { check(MatMult(matrix, in, out)); });
}

Ref<Vec> variances_of(const Problem& problem) {
  return problem.covariance && is_assembled(problem.covariance) ? diagonal_of(problem.covariance) : nullptr;
}

}  // namespace ivanov
