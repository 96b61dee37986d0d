// Second-order conditions, and the L-curve.
#include <algorithm>
#include <cmath>
#include <string>

#include "support/support.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

TEST(Solver, TheCertifiedEigenvalueIsTheDenseOne) {
  const Problem problem = volterra::make(PETSC_COMM_WORLD, {40, 0.3, 0.05}).problem;
  const Ref<Vec> x = duplicate(problem.truth);
  const Summary summary = solve(problem, x, "-ivanov_noise_relative 0.01 -ivanov_certify");
  ASSERT_TRUE(in_window(summary));

  const Ref<Vec> residual = duplicate(x), work = duplicate(x), first = duplicate(x), second = duplicate(x);
  problem.model.evaluate(x, residual);
  check(VecAXPY(residual, -1, problem.data));
  check(VecPointwiseMult(residual, residual, problem.weights));
  Dense hessian;
  Dense metric;
  for (const Values& unit : diagonal(Values(40, 1))) {
    problem.model.product(x, vec(unit), work);
    check(VecPointwiseMult(work, work, problem.weights));
    problem.model.transpose(x, work, first);
    problem.model.second_order(x, vec(unit), residual, second);
    check(VecAXPY(first, 1, second));
    hessian.push_back(gathered(first));
    check(MatMult(problem.metric.matrix, vec(unit), work));
    metric.push_back(gathered(work));
  }
  const double expected = eigenpairs(hessian, metric).first[0] + *summary.lambda;
  EXPECT_NEAR(*summary.lagrangian_min_eigenvalue, expected, 1e-3 * expected);
  EXPECT_EQ(summary.verdict, Verdict::strict_minimiser);
}

/// The misfit falls ever faster along x0, so no multiplier can hold a point there.
Problem concave_along_the_radius() {
  Problem problem;
  problem.objective = small_objective(
      [](const Values& x) { return 3 - 2 * std::pow(x[0], 4) + std::pow(x[1] - 0.3, 2) - 0.1 * x[0]; },
      [](const Values& x) {
        return Values{-8 * std::pow(x[0], 3) - 0.1, 2 * (x[1] - 0.3)};
      },
      [](const Values& x) {
        return diagonal({-24 * x[0] * x[0], 2});
      });
  return problem;
}

void expect_least_on_its_circle(const Problem& problem, const Summary& summary) {
  double least = INFINITY;
  for (int i = -400; i <= 400; ++i) {
    const double angle = i * M_PI / 400;
    least = std::min(least, problem.objective.value(vec({std::sqrt(*summary.rho) * std::cos(angle),
                                                         std::sqrt(*summary.rho) * std::sin(angle)})));
  }
  EXPECT_NEAR(*summary.misfit, least, 3e-4);
}

TEST(Solver, FindsAMinimiserThatNoTikhonovWeightYields) {
  const Problem problem = concave_along_the_radius();
  for (const std::string options :
       {"-ivanov_rho 1", "-ivanov_delta 1", "-ivanov_rho 1 -ivanov_trs_type classic"}) {
    EXPECT_TRUE(solve(problem, vec({0, 0}), options).converged) << options;
    const Summary summary = solve(problem, vec({0, 0}), options + " -ivanov_certify");
    ASSERT_TRUE(summary.converged) << options;
    expect_least_on_its_circle(problem, summary);
    EXPECT_LT(*summary.lagrangian_min_eigenvalue, -10);
    EXPECT_EQ(summary.verdict, Verdict::sphere_minimiser);
  }
}

TEST(Solver, FindsSuchAMinimiserOfALeastSquaresModelToo) {
  Problem problem;
  problem.model = small_model(
      [](const Values& x) {
        return Values{std::pow(x[0], 4) + 0.1 * x[0], x[1]};
      },
      [](const Values& x) {
        return diagonal({4 * std::pow(x[0], 3) + 0.1, 1});
      });
  problem.model.second_order = [](Vec x, Vec v, Vec w, Vec out) {
    const double at = gathered(x)[0], along = gathered(v)[0], weight = gathered(w)[0];
    scatter({12 * at * at * along * weight, 0}, out);
  };
  problem.data = vec({5, 0.3});
  const Summary summary = solve(problem, vec({0, 0}), "-ivanov_delta 8 -ivanov_certify");
  EXPECT_TRUE(in_window(summary));
  EXPECT_EQ(summary.verdict, Verdict::sphere_minimiser);
}

TEST(Solver, LeavesASaddle) {
  // The gradient never has a second entry on the axis, and the curvature across it is -2.
  Problem problem;
  problem.objective =
      small_objective([](const Values& x) { return 2 + std::pow(x[0] - 2, 2) / 2 - x[1] * x[1]; },
                      [](const Values& x) {
                        return Values{x[0] - 2, -2 * x[1]};
                      },
                      [](const Values&) {
                        return diagonal({1, -2});
                      });
  const Ref<Vec> x = vec({0, 0});
  for (const std::string options : {"-ivanov_rho 1", "-ivanov_rho 1 -ivanov_certify"}) {
    const Summary summary = solve(problem, x, options);
    EXPECT_EQ(summary.reason, Reason::boundary);
    EXPECT_NEAR(gathered(x)[0], 2.0 / 3, 1e-3);
    EXPECT_GE(summary.counts.hard_cases, 1);
  }
  EXPECT_TRUE(in_window(solve(problem, x, "-ivanov_delta 2.2 -ivanov_certify")));
  EXPECT_GT(std::abs(gathered(x)[1]), 0.5);

  EXPECT_EQ(solve(problem, x, "-ivanov_rho 1 -ivanov_hard_case false").counts.hard_cases, 0);
  EXPECT_EQ(gathered(x)[1], 0);
  const Summary stuck = solve(problem, x, "-ivanov_rho 1 -ivanov_hard_case false -ivanov_certify");
  EXPECT_EQ(stuck.verdict, Verdict::saddle);
  EXPECT_FALSE(stuck.converged);
}

TEST(Solver, LeavesAStartWithNoGradient) {
  Problem problem;
  problem.objective = small_objective([](const Values& x) { return std::pow(x[0] * x[0] - 4, 2) / 2; },
                                      [](const Values& x) { return Values{2 * x[0] * (x[0] * x[0] - 4)}; },
                                      [](const Values& x) { return Dense{{6 * x[0] * x[0] - 8}}; });
  EXPECT_TRUE(in_window(solve(problem, vec({0}), "-ivanov_delta 0.01")));
}

TEST(Solver, GaussNewtonSaysThatItCannotTell) {
  Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  problem.model.second_order = nullptr;
  const Summary summary =
      solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 0.01 -ivanov_certify");
  EXPECT_EQ(summary.verdict, Verdict::gauss_newton_cannot_tell);
  EXPECT_FALSE(summary.lagrangian_min_eigenvalue);
}

TEST(Solver, TheLCurveOfALinearProblemComesFromOneCache) {
  Blur blur;
  blur.problem.sigma = nullptr;
  const Summary summary = solve(blur.problem, blur.x, "-ivanov_lcurve");
  EXPECT_EQ(summary.reason, Reason::lcurve_corner);
  EXPECT_TRUE(summary.heuristic);
  EXPECT_LE(summary.counts.products, 40);
  EXPECT_EQ(summary.counts.forward, 2);
  EXPECT_NEAR(*summary.misfit, 30e-4, 15e-4);
  ASSERT_GT(summary.curve.size(), 20U);
  for (std::size_t i = 0; i < summary.curve.size(); i += 7) {
    const Values x = tikhonov(blur.matrix, blur.data, summary.curve[i].lambda);
    EXPECT_NEAR(summary.curve[i].rho, dot(x, x), 3e-3 * dot(x, x));
    EXPECT_NEAR(summary.curve[i].misfit, std::pow(distance(times(blur.matrix, x), blur.data), 2) / 2,
                1e-3 * summary.curve[i].misfit);
  }
}

TEST(Solver, TheLCurveOfANonlinearProblemHasItsCorner) {
  const Problem problem = volterra::make(PETSC_COMM_WORLD, {200, 0.1, 0.1, 0.03}).problem;
  const Summary summary = solve(problem, duplicate(problem.truth), "-ivanov_lcurve");
  EXPECT_EQ(summary.reason, Reason::lcurve_corner);
  EXPECT_LT(*summary.relative_error, 0.2);
}

TEST(Solver, AWellPosedProblemHasNoCorner) {
  Problem problem;
  problem.model = linear_model(mat(diagonal({1, 2, 3})));
  problem.data = vec({1, 1, 1});
  const Summary summary = solve(problem, vec({0, 0, 0}), "-ivanov_lcurve");
  EXPECT_EQ(summary.reason, Reason::no_corner);
  EXPECT_FALSE(summary.converged);
}

}  // namespace
