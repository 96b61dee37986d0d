// Problems on which a solver is easily wrong about itself: scales far apart, and awkward starts.
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "diffusion/experiment.hpp"
#include "support/path.hpp"

namespace {
using namespace support;

const std::vector<std::string> rules = {"", "-ivanov_radius_update nested "};

Problem linear(const Dense& matrix, const Values& data, const Values& sigma = {}, bool promised = true) {
  Problem problem;
  problem.model = linear_model(mat(matrix));
  problem.model.linear = promised;
  problem.data = vec(data);
  if (!sigma.empty()) problem.sigma = vec(sigma);
  return problem;
}

Problem scalar(const std::function<double(double)>& function, const std::function<double(double)>& slope,
               double datum) {
  Problem problem;
  problem.model = small_model([=](const Values& x) { return Values{function(x[0])}; },
                              [=](const Values& x) { return Dense{{slope(x[0])}}; });
  problem.data = vec({datum});
  return problem;
}

Problem power(int exponent) {
  return scalar([=](double x) { return std::pow(x, exponent); },
                [=](double x) { return exponent * std::pow(x, exponent - 1); }, 1);
}

/// Whether the model promises to be linear.
class Scales : public testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(Verdicts, Scales, testing::Bool());

TEST_P(Scales, ASmallSingularValueStillReachesTheSphere) {
  for (const std::string solver : {"cached", "classic"}) {
    const Ref<Vec> x = vec({0, 0});
    const Summary summary = solve(linear(diagonal({1, 1e-5}), {1, 1}, {}, GetParam()), x,
                                  "-ivanov_rho 1e9 -ivanov_trs_type " + solver);
    EXPECT_EQ(summary.reason, Reason::boundary) << solver << summary.message;
    EXPECT_NEAR(gathered(x)[0], 1, 1e-4);
    EXPECT_NEAR(gathered(x)[1], 31623, 1);
    EXPECT_NEAR(*summary.misfit, 0.2338, 1e-4);
  }
}

TEST_P(Scales, OneTinyErrorBarDoesNotHideTheOtherDatum) {
  const Ref<Vec> x = vec({0, 0});
  const Summary summary =
      solve(linear(diagonal({1, 1}), {1, 1}, {1e-9, 0.1}, GetParam()), x, "-ivanov_rho 4");
  EXPECT_EQ(summary.reason, Reason::interior);
  EXPECT_LT(distance(gathered(x), {1, 1}), 1e-6);
  for (const std::string& rule : rules) {
    EXPECT_TRUE(in_window(
        solve(linear(diagonal({1, 1}), {1, 1}, {1e-8, 0.1}, GetParam()), x, rule + " -ivanov_aim middle")))
        << rule;
    EXPECT_LT(distance(gathered(x), {1, 0.855}), rule.empty() ? 1e-3 : 4e-3);
  }
}

TEST_P(Scales, AWindowBeyondAWideGapIsReachedWithAWarning) {
  for (const std::string& rule : rules) {
    const Ref<Vec> x = vec({0, 0});
    const Summary summary =
        solve(linear(diagonal({1, 1e-8}), {1, 1}, {}, GetParam()), x, rule + "-ivanov_noise_norm 0.1");
    EXPECT_TRUE(in_window(summary)) << rule << summary.message;
    EXPECT_TRUE(says(summary, "Warning")) << summary.message;
    EXPECT_NEAR(gathered(x)[0], 1, 1e-6);
    EXPECT_NEAR(gathered(x)[1], 9.0e7, 5e5);
  }
}

TEST_P(Scales, BeyondWhatDoublesResolveTheMessageNamesRounding) {
  const Dense turn = orthonormal_rows(2, 2, 5);
  const Summary summary = solve(linear(times(diagonal({1, 1e-19}), turn), {1, 1}, {}, GetParam()),
                                vec({0, 0}), "-ivanov_rho 1e50");
  EXPECT_TRUE(says(summary, "ounding error is the limit")) << summary.message;
}

TEST(Verdicts, AFullCacheKeepsTheAccuracy) {
  const Values values = table(1, 60, [](double, double k) { return k < 3 ? 1e7 / (1 + k) : 1 + k / 2; })[0];
  const Dense matrix =
      times(transposed(orthonormal_rows(60, 80, 1)), times(diagonal(values), orthonormal_rows(60, 60, 2)));
  const Values data = normal(80, 3);
  const Svd svd(matrix);
  const Path path(svd, data);
  for (const double squared_radius : {path.squared_norm(2), 1e6}) {
    const Ref<Vec> x = vec(Values(60));
    const Summary summary =
        solve(linear(matrix, data), x, "-ivanov_cache_size 24 -ivanov_rho " + std::to_string(squared_radius));
    EXPECT_TRUE(summary.converged) << summary.message;
    EXPECT_GT(summary.counts.restarts, 0);
    EXPECT_LT(distance(gathered(x), path.point(path.multiplier_for_radius(squared_radius))),
              2e-3 * std::sqrt(path.squared_norm(2)));
  }
}

TEST(Verdicts, AnyStartReachesTheWindow) {
  for (const std::string& rule : {rules[0], rules[1], std::string("-ivanov_trs_type classic ")}) {
    for (const bool promised : {true, false}) {
      for (const double start : {1e-300, 1e-160, 1e-8, 1.0, 10.0, -10.0, 1e8}) {
        const Ref<Vec> x = vec({start});
        const Summary summary =
            solve(linear({{1}}, {1}, {}, promised), x, rule + "-ivanov_noise_norm 0.01", true);
        EXPECT_TRUE(in_window(summary)) << rule << start << " " << promised << summary.message;
        EXPECT_NEAR(gathered(x)[0], 0.99, 1e-3);
      }
    }
  }
}

TEST(Verdicts, AStartWithNoGradientIsLeftWithoutSecondDerivatives) {
  for (const int exponent : {2, 3, 4}) {
    for (const double start : {0.0, 1e-30, 1e-8}) {
      SCOPED_TRACE(testing::Message() << "x^" << exponent << " from " << start);
      for (const std::string ball : {"4", "1e20"}) {
        const Ref<Vec> x = vec({start});
        EXPECT_EQ(solve(power(exponent), x, "-ivanov_rho " + ball, true).reason, Reason::interior);
        EXPECT_NEAR(std::abs(gathered(x)[0]), 1, 1e-6);
      }
      EXPECT_EQ(solve(power(exponent), vec({start}), "-ivanov_rho 0.25", true).reason, Reason::boundary);
      for (const std::string& rule : rules)
        EXPECT_TRUE(in_window(solve(power(exponent), vec({start}), rule + "-ivanov_noise_norm 0.01", true)))
            << rule;
    }
  }
  const Summary forbidden = solve(power(2), vec({0}), "-ivanov_rho 4 -ivanov_hard_case false");
  EXPECT_EQ(forbidden.reason, Reason::stalled);
  EXPECT_TRUE(says(forbidden, "saddle"));
}

TEST(Verdicts, TheClassicSolverLeavesSuchAStartInAnyMetric) {
  Problem problem = power(2);
  problem.metric.matrix = mat({{3}});
  const Ref<Vec> x = vec({0});
  EXPECT_EQ(solve(problem, x, "-ivanov_rho 12 -ivanov_trs_type classic").reason, Reason::interior);
  EXPECT_NEAR(std::abs(gathered(x)[0]), 1, 1e-6);
}

TEST(Verdicts, ASaddleThatSymmetryLeadsToIsLeft) {
  Problem problem;
  problem.model = small_model(
      [](const Values& x) {
        return Values{x[0] * x[0], x[1]};
      },
      [](const Values& x) {
        return diagonal({2 * x[0], 1});
      });
  problem.data = vec({1, 1});
  for (const std::string options : {"-ivanov_rho 9", "-ivanov_noise_norm 0.01", "-ivanov_noise_norm 0.3",
                                    "-ivanov_noise_norm 0.01 -ivanov_radius_update nested"}) {
    const Ref<Vec> x = vec({0, 0});
    EXPECT_TRUE(solve(problem, x, options).converged) << options;
    EXPECT_GT(std::abs(gathered(x)[0]), 0.8) << options;
  }
  // On the unit circle (0, 1) is stationary, with a positive multiplier, and the worst of its neighbours.
  problem.data = vec({1, 1.5});
  const Ref<Vec> x = vec({0, 1});
  EXPECT_EQ(solve(problem, x, "-ivanov_rho 1", true).reason, Reason::boundary);
  EXPECT_GT(std::abs(gathered(x)[0]), 0.3);
}

TEST(Verdicts, APlateauIsNoMinimiser) {
  const Problem problem =
      scalar([](double x) { return 1 - std::exp(-x); }, [](double x) { return std::exp(-x); }, 0.5);
  for (const double start : {40.0, 100.0, 900.0}) {
    const Ref<Vec> x = vec({start});
    EXPECT_EQ(solve(problem, x, "-ivanov_rho 1e12", true).reason, Reason::interior) << start;
    EXPECT_NEAR(gathered(x)[0], std::log(2), 1e-6) << start;
  }
}

TEST(Verdicts, AMinimiserWithASingularJacobianIsOne) {
  Problem problem = power(2);
  problem.data = vec({-1});
  for (const double start : {0.0, 0.7}) {
    const Ref<Vec> x = vec({start});
    const Summary summary = solve(problem, x, "-ivanov_rho 100", true);
    EXPECT_EQ(summary.reason, Reason::interior) << summary.message;
    EXPECT_NEAR(gathered(x)[0], 0, 1e-4);
    EXPECT_EQ(solve(problem, vec({start}), "-ivanov_noise_norm 0.01", true).reason,
              Reason::noise_unreachable);
  }
}

TEST(Verdicts, TheLCurveDoesNotDependOnTheStart) {
  Blur blur;
  for (const bool promised : {true, false}) {
    blur.problem.model.linear = promised;
    const double expected = *solve(blur.problem, blur.x, "-ivanov_lcurve").lambda;
    for (const double start : {1e-9, 1e9}) {
      const Summary summary = solve(blur.problem, vec(Values(40, start)), "-ivanov_lcurve", true);
      EXPECT_EQ(summary.reason, Reason::lcurve_corner) << start << " " << promised;
      EXPECT_NEAR(std::log10(*summary.lambda / expected), 0, 0.5);
    }
  }
}

TEST(Verdicts, AFineLevelTakesAFewNewtonSteps) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 32, 4, 2});
  Solver solver;
  solver.options.noise_norm = noise_norm;
  const Summary summary = solver.solve(levels, duplicate(levels.back().truth));
  EXPECT_TRUE(in_window(summary));
  EXPECT_LE(summary.levels[1].steps, 3);
}

}  // namespace
