#include <ivanov/tao.h>
#include <petscdmda.h>

#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>

#include "support/dense.hpp"
#include "support/versions.hpp"

namespace {
using namespace support;

using Operation = PetscErrorCode (*)(Mat, Vec, Vec);

void set_products(Mat shell, Operation product, Operation transpose) {
  check(MatShellSetOperation(shell, MATOP_MULT, reinterpret_cast<AnyOperation>(product)));
  check(MatShellSetOperation(shell, MATOP_MULT_TRANSPOSE, reinterpret_cast<AnyOperation>(transpose)));
}

class TaoType : public testing::Test {
 protected:
  TaoType() {
    check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
    check(TaoIvanovRegister());
    check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
    check(TaoSetOptionsPrefix(tao, "host_"));
    check(TaoSetType(tao, TAOIVANOV));
    check(TaoSetSolution(tao, blur.x));
    check(TaoSetResidualRoutine(
        tao, duplicate(blur.problem.data),
        [](Tao, Vec x, Vec out, void* context) {
          auto& self = *static_cast<TaoType*>(context);
          ++self.evaluations;
          PetscCall(MatMult(self.matrix, x, out));
          return VecAXPY(out, -1, self.blur.problem.data);
        },
        this));
    check(TaoIvanovSetNoiseLevel(tao, 30e-4));
  }
  ~TaoType() override { (void)PetscPopErrorHandler(); }

  void give_jacobian() {
    const Ref<Mat> shell = shell_matrix(
        blur.problem.data, blur.x, [this](Vec in, Vec out) { check(MatMult(matrix, in, out)), ++products; },
        [this](Vec in, Vec out) { check(MatMultTranspose(matrix, in, out)); });
    check(TaoSetJacobianResidualRoutine(
        tao, shell, shell, [](Tao, Vec, Mat, Mat, void*) { return PetscErrorCode(0); }, nullptr));
  }

  TaoConvergedReason run(const std::string& options = "") {
    const ScopedOptions scoped(options);
    TaoConvergedReason reason = TAO_CONTINUE_ITERATING;
    check(TaoSetFromOptions(tao));
    check(TaoSolve(tao));
    check(TaoGetConvergedReason(tao, &reason));
    return reason;
  }

  Blur blur;
  Ref<Mat> matrix = mat(blur.matrix);
  Ref<Tao> tao;
  long evaluations = 0;
  long products = 0;
};

TEST_F(TaoType, ItIsTheSameSolverWithNoExtraEvaluations) {
  give_jacobian();
  Problem problem = blur.problem;
  problem.model.linear = false;
  problem.sigma = nullptr;
  problem.prior = vec(Values(40, 0.2));
  problem.metric.matrix = mat(diagonal(Values(40, 3)));
  check(TaoIvanovSetPrior(tao, problem.prior));
  check(TaoIvanovSetMetric(tao, problem.metric.matrix, nullptr));
  const Ref<Vec> x = duplicate(blur.x);
  const Summary direct = solve(problem, x, "-ivanov_delta 30e-4", true);
  EXPECT_GT(run(), 0);
  double rho = 0;
  double lambda = 0;
  check(TaoIvanovGetSquaredRadius(tao, &rho));
  check(TaoIvanovGetMultiplier(tao, &lambda));
  EXPECT_NEAR(rho, *direct.rho, 1e-9 * rho);
  EXPECT_NEAR(lambda, *direct.lambda, 1e-6 * lambda);
  EXPECT_LT(distance(gathered(blur.x), gathered(x)), 1e-8);
  EXPECT_EQ(evaluations, direct.counts.forward);
  EXPECT_EQ(products, direct.counts.jacobian);
}

TEST_F(TaoType, ItHonoursThePrefixTheGuessAndTheLimits) {
  give_jacobian();
  scatter(Values(40, 5), blur.x);
  EXPECT_GT(run("-host_ivanov_rho 2 -ivanov_rho 7"), 0);
  EXPECT_NEAR(dot(gathered(blur.x), gathered(blur.x)), 2, 1e-10);
  EXPECT_GT(run(), 0);
  PetscInt iterations = -1;
  check(TaoGetIterationNumber(tao, &iterations));
  EXPECT_EQ(iterations, 0);

  EXPECT_EQ(run("-host_ivanov_rho 20 -host_tao_max_it 1"), TAO_DIVERGED_MAXITS);
  EXPECT_EQ(run("-host_tao_max_it 50 -host_tao_gatol 1e-9"), TAO_CONVERGED_GATOL);
  check(TaoMonitorSet(
      tao, [](Tao self, void*) { return TaoSetConvergedReason(self, TAO_DIVERGED_USER); }, nullptr, nullptr));
  EXPECT_EQ(run(), TAO_DIVERGED_USER);
}

TEST_F(TaoType, TheNoiseGuardHasItsSayBeforeTaosOwnTests) {
  give_jacobian();
  for (const std::string tolerance : {"", " -host_tao_gatol 1e-7"}) {
    scatter(Values(40), blur.x);
    EXPECT_GT(run("-host_ivanov_delta 15e-4" + tolerance), 0);
    EXPECT_LT(distance(gathered(blur.x), blur.truth), 0.1 * std::sqrt(dot(blur.truth, blur.truth)));
    EXPECT_LT(run("-host_ivanov_delta 1e-4" + tolerance), 0);
    EXPECT_LT(distance(gathered(blur.x), blur.truth), 0.1 * std::sqrt(dot(blur.truth, blur.truth)));
  }
}

/// The reason, and x, for the residual x^exponent - 1.
std::pair<TaoConvergedReason, double> fit_power(double exponent, double start, const std::string& options) {
  const ScopedOptions scoped(options);
  const Ref<Vec> x = vec({start});
  struct Context {
    double exponent;
    double slope;
  } context{exponent, 0};
  const Product product = [&](Vec in, Vec out) { check(VecAXPBY(out, context.slope, 0, in)); };
  Ref<Tao> tao;
  check(TaoIvanovRegister());
  check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
  check(TaoSetType(tao, TAOIVANOV));
  check(TaoSetSolution(tao, x));
  check(TaoSetResidualRoutine(
      tao, duplicate(x),
      [](Tao, Vec at, Vec out, void* pointer) {
        auto& self = *static_cast<Context*>(pointer);
        self.slope = self.exponent * std::pow(gathered(at)[0], self.exponent - 1);
        return VecSet(out, std::pow(gathered(at)[0], self.exponent) - 1);
      },
      &context));
  const Ref<Mat> shell = shell_matrix(x, x, product, product);
  check(TaoSetJacobianResidualRoutine(
      tao, shell, shell, [](Tao, Vec, Mat, Mat, void*) { return PetscErrorCode(0); }, nullptr));
  TaoConvergedReason reason = TAO_CONTINUE_ITERATING;
  check(TaoSetFromOptions(tao));
  check(TaoSolve(tao));
  check(TaoGetConvergedReason(tao, &reason));
  return {reason, gathered(x)[0]};
}

TEST(TaoStarts, OneFarOutsideTheBallComesBack) {
  const auto [reason, x] = fit_power(1, 10, "-ivanov_noise_norm 0.01");
  EXPECT_GT(reason, 0);
  EXPECT_NEAR(x, 0.99, 1e-3);
}

TEST(TaoStarts, OneWithNoGradientIsNoSolution) {
  for (const std::string tolerance : {"", " -tao_gatol 1e-8"}) {
    for (const auto& [radius, expected] :
         {std::pair("-ivanov_rho 4", 1.0), {"-ivanov_noise_norm 0.01", 0.995}}) {
      const auto [reason, x] = fit_power(2, 0, radius + tolerance);
      EXPECT_GT(reason, 0) << radius << tolerance;
      EXPECT_NEAR(std::abs(x), expected, 1e-3) << radius << tolerance;
    }
  }
  EXPECT_LT(fit_power(2, 0, "-ivanov_noise_norm 0.01 -tao_gatol 1e-8 -ivanov_hard_case false").first, 0);
}

TEST_F(TaoType, AFewUnknownsNeedNoJacobian) {
  EXPECT_GT(run(), 0);
  const Values differenced = gathered(blur.x);
  give_jacobian();
  scatter(Values(40), blur.x);
  EXPECT_GT(run(), 0);
  EXPECT_LT(distance(differenced, gathered(blur.x)), 1e-3);
}

TEST_F(TaoType, ManyDo) {
  check(TaoSetSolution(tao, vec(Values(101))));
  EXPECT_TRUE(throws([&] { run(); }, "needs the residual's Jacobian"));
}

TEST_F(TaoType, AGradientNormMeasuresWhatTaoReportsAndLeavesTheBall) {
  give_jacobian();
  const auto first_residual = [&] {
    scatter(Values(40), blur.x);
    run("-host_ivanov_max_it 0");
    double residual = 0;
    check(TaoGetSolutionStatus(tao, nullptr, nullptr, &residual, nullptr, nullptr, nullptr));
    return residual;
  };
  const double plain = first_residual();
  EXPECT_GT(run("-host_ivanov_max_it 50"), 0);
  const Values expected = gathered(blur.x);
  check(TaoSetGradientNorm(tao, mat(diagonal(Values(40, 9)))));
  EXPECT_NEAR(first_residual(), 3 * plain, 1e-12 * plain);
  EXPECT_GT(run("-host_ivanov_max_it 50"), 0);
  EXPECT_EQ(gathered(blur.x), expected);
}

TEST_F(TaoType, APriorAndAMetricComeFromFilesOrComposedObjects) {
  give_jacobian();
  const Values prior = normal(40, 5);
  const Dense metric = table(40, 40, [](double i, double j) {
    return i == j ? 3 + i : std::abs(i - j) == 1 ? -1 : 0;
  });
  Problem problem = blur.problem;
  problem.prior = vec(prior);
  problem.metric.matrix = mat(metric);
  const Ref<Vec> expected = duplicate(blur.x);
  ASSERT_TRUE(solve(problem, expected, "-ivanov_rtol 1e-8 -ivanov_aim middle").converged);

  const auto compose = [&](const char* name, auto handle) {
    check(PetscObjectCompose(reinterpret_cast<PetscObject>(tao.get()), name,
                             reinterpret_cast<PetscObject>(handle)));
  };
  compose("ivanov_prior", problem.metric.matrix.get());
  EXPECT_TRUE(throws([&] { run(); }, "ivanov_prior must be a Vec"));
  compose("ivanov_prior", problem.prior.get());
  compose("ivanov_metric", problem.metric.matrix.get());
  EXPECT_GT(run("-host_ivanov_rtol 1e-8"), 0);
  EXPECT_LT(distance(gathered(blur.x), gathered(expected)), 1e-5);

  const Folder folder;
  std::ostringstream rows;
  for (const Values& row : metric) {
    for (const double entry : row) rows << entry << " ";
    rows << "\n";
  }
  write_vector(folder / "prior.npy", problem.prior);
  compose("ivanov_prior", vec(Values(40, 7)).get());
  compose("ivanov_metric", Mat());
  scatter(Values(40), blur.x);
  EXPECT_GT(run("-host_ivanov_prior " + folder / "prior.npy" + " -host_ivanov_metric " +
                folder.write("M.txt", rows.str())),
            0);
  EXPECT_LT(distance(gathered(blur.x), gathered(expected)), 1e-5);
  EXPECT_TRUE(throws([&] { run("-host_ivanov_prior " + folder.write("short.txt", "1 2 3")); },
                     "has 3 entries, but x has 40"));
}

TEST(TaoGrids, FilesAreInNaturalOrder) {
  // With M = diag(m), |x - y|^2 is least in the ball at x = x0 + (y - x0) / (1 + lambda m). Here y is zero.
  Ref<DM> grid;
  check(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 6, 2, ranks(),
                     1, 1, 1, nullptr, nullptr, grid.out()));
  check(DMSetUp(grid));
  Ref<Vec> x;
  check(DMCreateGlobalVector(grid, x.out()));
  const Folder folder;
  const Values prior = normal(12, 2);
  std::string metric = "%%MatrixMarket matrix coordinate real general\n12 12 12\n";
  for (int i = 1; i <= 12; ++i)
    metric += std::to_string(i) + " " + std::to_string(i) + " " + std::to_string(i) + "\n";
  write_vector(folder / "prior.npy", vec(prior));
  const ScopedOptions options("-ivanov_rho 1 -ivanov_rtol 1e-9 -ivanov_prior " + folder / "prior.npy" +
                              " -ivanov_metric " + folder.write("M.mtx", metric));
  Ref<Tao> tao;
  check(TaoIvanovRegister());
  check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
  check(TaoSetType(tao, TAOIVANOV));
  check(TaoSetSolution(tao, x));
  check(TaoSetResidualRoutine(
      tao, duplicate(x), [](Tao, Vec at, Vec out, void*) { return VecCopy(at, out); }, nullptr));
  check(TaoSetFromOptions(tao));
  check(TaoSolve(tao));
  double lambda = 0;
  check(TaoIvanovGetMultiplier(tao, &lambda));
  write_vector(folder / "x.txt", x);
  const Values found = gathered(read_vector(PETSC_COMM_WORLD, folder / "x.txt"));
  EXPECT_GT(lambda, 0);
  for (int i = 0; i < 12; ++i) EXPECT_NEAR(found[i], prior[i] - prior[i] / (1 + lambda * (i + 1)), 1e-6);
}

TEST_F(TaoType, AProgramsOwnCodeReachesItThroughTheEigensolver) {
  static int calls;
  Ref<Mat> shell;
  check(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 60, 40, matrix.get(), shell.out()));
  set_products(
      shell,
      [](Mat self, Vec in, Vec out) {
        Mat inner = nullptr;
        check(MatShellGetContext(self, &inner));
        check(MatMult(inner, in, out));
        return PetscErrorCode(++calls == 4 ? PETSC_ERR_FILE_READ : 0);
      },
      [](Mat self, Vec in, Vec out) {
        Mat inner = nullptr;
        check(MatShellGetContext(self, &inner));
        return MatMultTranspose(inner, in, out);
      });
  check(TaoSetJacobianResidualRoutine(
      tao, shell, shell, [](Tao, Vec, Mat, Mat, void*) { return PetscErrorCode(0); }, nullptr));
  for (const std::string type : {"cached", "classic"}) {
    calls = 0;
    const ScopedOptions options("-host_ivanov_trs_type " + type);
    check(TaoSetFromOptions(tao));
    EXPECT_EQ(TaoSolve(tao), PETSC_ERR_FILE_READ) << type;
  }
}

TEST_F(TaoType, AProgramsOwnExceptionReachesIt) {
  give_jacobian();
  check(TaoSetResidualRoutine(
      tao, duplicate(blur.problem.data),
      [](Tao, Vec, Vec, void*) -> PetscErrorCode { throw std::domain_error("no such cell"); }, nullptr));
  EXPECT_THROW((void)TaoSolve(tao), std::domain_error);
}

TEST_F(TaoType, WhatItCannotHonourIsRefused) {
  double rho = 0;
  EXPECT_TRUE(throws([&] { check(TaoIvanovGetSquaredRadius(tao, &rho)); }, "no result yet"));
  give_jacobian();
  check(TaoSetEqualityConstraintsRoutine(
      tao, blur.x, [](Tao, Vec, Vec, void*) { return PetscErrorCode(0); }, nullptr));
  EXPECT_TRUE(throws([&] { run(); }, "cannot honour constraints"));
}

TEST_F(TaoType, BoundsAreHonouredAlsoByDifferences) {
  const Values lower(40, -0.28);
  const Values upper(40, PETSC_INFINITY);
  check(TaoSetVariableBounds(tao, vec(lower), vec(upper)));
  for (const bool jacobian : {false, true}) {
    if (jacobian) give_jacobian();
    check(VecSet(blur.x, -1));
    EXPECT_GT(run("-host_ivanov_rtol 1e-4"), 0);
    double multiplier = 0;
    check(TaoIvanovGetMultiplier(tao, &multiplier));
    const Normal normal(blur.matrix, blur.data, 1, multiplier, diagonal(Values(40, 1)));
    const Values x = gathered(blur.x);
    EXPECT_LT(relative_distance(x, boxed_minimiser(normal.hessian, normal.right_side, lower, upper)), 1e-3);
    EXPECT_EQ(*std::min_element(x.begin(), x.end()), lower[0]);
  }
}

}  // namespace
