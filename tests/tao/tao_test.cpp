#include <ivanov/tao.h>

#include "support/support.hpp"

namespace {
using namespace support;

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
  check(TaoSetMonitor(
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

TEST_F(TaoType, WhatItCannotHonourIsRefused) {
  double rho = 0;
  EXPECT_TRUE(throws([&] { check(TaoIvanovGetSquaredRadius(tao, &rho)); }, "no result yet"));
  EXPECT_TRUE(throws([&] { run(); }, "needs the residual's Jacobian"));
  give_jacobian();
  check(TaoSetEqualityConstraintsRoutine(
      tao, blur.x, [](Tao, Vec, Vec, void*) { return PetscErrorCode(0); }, nullptr));
  EXPECT_TRUE(throws([&] { run(); }, "cannot honour constraints"));
  check(TaoSetVariableBounds(tao, vec(Values(40, 0)), vec(Values(40, 1))));
  EXPECT_TRUE(throws([&] { run(); }, "cannot honour bounds"));
}

}  // namespace
