// Objectives that have a gradient and no Hessian.
#include <cmath>
#include <functional>
#include <string>

#include "support/support.hpp"

namespace {
using namespace support;

Problem gradient_only(const std::function<double(const Values&)>& value,
                      const std::function<Values(const Values&)>& gradient) {
  Problem problem;
  problem.objective = small_objective(value, gradient, {});
  problem.objective.hessian = nullptr;
  return problem;
}

Problem squares(const Dense& matrix, const Values& data) {
  return gradient_only([=](const Values& x) { return std::pow(distance(times(matrix, x), data), 2) / 2; },
                       [=](const Values& x) {
                         Values residual = times(matrix, x);
                         for (std::size_t i = 0; i < data.size(); ++i) residual[i] -= data[i];
                         return times(transposed(matrix), residual);
                       });
}

/// The quasi-Newton model, and differences of gradients.
class GradientAlone : public testing::TestWithParam<std::string> {};
INSTANTIATE_TEST_SUITE_P(Solver, GradientAlone, testing::Values("", "-ivanov_hessian full "));

TEST_P(GradientAlone, TheAnswerIsTikhonovsUnderEveryRule) {
  const Blur blur;
  for (const std::string rule :
       {"-ivanov_delta 30e-4", "-ivanov_delta 30e-4 -ivanov_radius_update nested", "-ivanov_rho 15",
        "-ivanov_delta 30e-4 -ivanov_cache_size 16", "-ivanov_lcurve"}) {
    const Summary summary = solve(squares(blur.matrix, blur.data), blur.x, GetParam() + rule);
    ASSERT_TRUE(summary.converged) << rule << summary.message;
    EXPECT_LT(distance(gathered(blur.x), tikhonov(blur.matrix, blur.data, *summary.lambda)), 1e-2) << rule;
  }
}

TEST_P(GradientAlone, RosenbrocksValleyIsFollowedToItsEnd) {
  const Problem problem = gradient_only(
      [](const Values& x) { return 100 * std::pow(x[1] - x[0] * x[0], 2) + std::pow(1 - x[0], 2); },
      [](const Values& x) {
        return Values{-400 * x[0] * (x[1] - x[0] * x[0]) - 2 * (1 - x[0]), 200 * (x[1] - x[0] * x[0])};
      });
  const Ref<Vec> x = vec({-1.2, 1});
  const Summary summary = solve(problem, x, GetParam() + "-ivanov_rho 1e10", true);
  EXPECT_EQ(summary.reason, Reason::interior) << summary.message;
  EXPECT_LT(distance(gathered(x), {1, 1}), 1e-6);
  EXPECT_LT(summary.counts.forward, 200);
}

TEST_P(GradientAlone, AWellPosedProblemHasItsDenseAnswer) {
  const Dense matrix = table(61, 60, [](double i, double j) { return i == j ? 1 : i == j + 1 ? -1 : 0; });
  const Values data = normal(61, 1);
  const Ref<Vec> x = vec(Values(60));
  const Summary summary = solve(squares(matrix, data), x, GetParam() + "-ivanov_rho 1e10");
  EXPECT_EQ(summary.reason, Reason::interior) << summary.message;
  EXPECT_LT(distance(gathered(x), tikhonov(matrix, data, 0)), 1e-4);
  EXPECT_LT(summary.counts.forward, 500);
}

TEST_P(GradientAlone, ASaddleIsLeftAndAHiddenDirectionFound) {
  const Problem saddle =
      gradient_only([](const Values& x) { return std::pow(x[0] * x[0] - 1, 2) + std::pow(x[1] - 1, 2); },
                    [](const Values& x) {
                      return Values{4 * x[0] * (x[0] * x[0] - 1), 2 * (x[1] - 1)};
                    });
  const Ref<Vec> x = vec({0, 0});
  EXPECT_EQ(solve(saddle, x, GetParam() + "-ivanov_rho 100").reason, Reason::interior);
  EXPECT_NEAR(std::abs(gathered(x)[0]), 1, 1e-5);
  const Summary summary = solve(squares(diagonal({1, 1e-5}), {1, 1}), x, GetParam() + "-ivanov_rho 1e9");
  EXPECT_EQ(summary.reason, Reason::boundary) << summary.message;
  EXPECT_NEAR(*summary.misfit, 0.2338, 1e-3);
}

TEST(GradientAloneCosts, TheModelTakesFewerGradientsThanDifferences) {
  const Blur blur;
  const Problem problem = squares(blur.matrix, blur.data);
  const Summary summary = solve(problem, blur.x, "-ivanov_delta 30e-4");
  EXPECT_TRUE(says(summary, "quasi-Newton"));
  EXPECT_EQ(summary.counts.products, 0);
  EXPECT_LT(summary.counts.adjoint,
            solve(problem, blur.x, "-ivanov_delta 30e-4 -ivanov_hessian full").counts.adjoint);
}

}  // namespace
