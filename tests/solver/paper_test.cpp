// The paper's example, experiment and claims.
#include <algorithm>
#include <cmath>
#include <string>

#include "support/support.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

Summary solve_volterra(const volterra::Settings& settings, const std::string& options,
                       MPI_Comm comm = PETSC_COMM_WORLD, Values* solution = nullptr) {
  const auto [problem, noise_norm] = volterra::make(comm, settings);
  const ScopedOptions scoped(options);
  Solver solver;
  if (noise_norm > 0) solver.options.noise_norm = noise_norm;
  solver.set_from_options(comm);
  const Ref<Vec> x = duplicate(problem.truth);
  Summary summary = solver.solve(problem, x);
  if (solution) *solution = gathered(x);
  return summary;
}

volterra::Settings with_noise(double noise, double amplitude = 0.1, double smoothness = 0) {
  return {100, amplitude, smoothness, noise};
}

TEST(Paper, ExampleOne) {
  const auto below = [](double x) { return std::min(0.0, x); };
  Problem problem;
  problem.objective = small_objective(
      [&](const Values& x) {
        return std::pow(x[0] - 1, 2) / 2 - std::pow(x[0] - 1, 4) / 8 + 3 * std::pow(below(x[0]), 4);
      },
      [&](const Values& x) {
        return Values{x[0] - 1 - std::pow(x[0] - 1, 3) / 2 + 12 * std::pow(below(x[0]), 3)};
      },
      [&](const Values& x) {
        return Dense{{1 - 1.5 * std::pow(x[0] - 1, 2) + 36 * std::pow(below(x[0]), 2)}};
      });
  for (const std::string type : {"cached", "classic"}) {
    const Ref<Vec> x = vec({0});
    const Summary summary = solve(problem, x, "-ivanov_rho 0.25 -ivanov_certify -ivanov_trs_type " + type);
    EXPECT_EQ(summary.reason, Reason::boundary);
    EXPECT_NEAR(gathered(x)[0], 0.5, 1e-10);
    EXPECT_NEAR(*summary.lambda, 7.0 / 8, 1e-10);
    EXPECT_EQ(summary.counts.nonconvex_subproblems, 1);  // r''(0) = -1/2
    EXPECT_NEAR(*summary.lagrangian_min_eigenvalue, 0.625 + 7.0 / 8, 1e-10);
  }
}

TEST(Paper, VolterraReferenceValues) {
  for (const std::string options : {"", "-ivanov_hessian full", "-ivanov_hessian gauss_newton",
                                    "-ivanov_trs_type classic", "-ivanov_cache_size 16"}) {
    const Summary summary = solve_volterra(with_noise(0), "-ivanov_rho 0.004 -ivanov_rtol 1e-9 " + options);
    EXPECT_EQ(summary.reason, Reason::boundary) << options;
    EXPECT_NEAR(*summary.misfit, 1.176591484e-6, 1e-7 * 1.2e-6) << options;
    EXPECT_NEAR(*summary.lambda, 5.108246206e-3, 1e-7 * 5.1e-3) << options;
  }
}

TEST(Paper, NewtonConvergesQuadratically) {
  const Summary summary =
      solve_volterra(with_noise(0), "-ivanov_rho 0.004 -ivanov_rtol 1e-12 -ivanov_hessian full");
  ASSERT_TRUE(summary.converged);
  Values residuals;
  for (const Step& step : summary.history) {
    if (step.lambda > 0 && step.residual < 0.1 * step.lambda * std::sqrt(step.rho))
      residuals.push_back(step.residual / (step.lambda * std::sqrt(step.rho)));
  }
  ASSERT_GE(residuals.size(), 3U);
  for (std::size_t k = 1; k < residuals.size(); ++k)
    EXPECT_LE(residuals[k], std::max(10 * std::pow(residuals[k - 1], 2), 1e-12));
}

TEST(Paper, TheSlopeOfTheMisfitIsHalfTheMultiplier) {
  const auto at = [](const std::string& rho) {
    return solve_volterra(with_noise(0.01), "-ivanov_rtol 1e-9 -ivanov_rho " + rho);
  };
  const double slope = (*at("0.003001").misfit - *at("0.002999").misfit) / 2e-6;
  EXPECT_NEAR(slope, -*at("0.003").lambda / 2, 1e-6 * std::abs(slope));
}

TEST(Paper, CoupledStepsAreFew) {
  for (const double noise : {0.03, 0.01, 0.001}) {
    for (const volterra::Settings& settings : {with_noise(noise), with_noise(noise, 1, 1)}) {
      const Summary summary = solve_volterra(settings, "");
      EXPECT_TRUE(in_window(summary)) << noise;
      EXPECT_EQ(summary.method, "coupled");
      EXPECT_LT(*summary.relative_error, 0.2);
      if (settings.smoothness == 0) EXPECT_LE(summary.steps, 12);
    }
  }
}

TEST(Paper, EveryVariantEndsInTheWindowAndRanksAgree) {
  for (const std::string options :
       {"", "-ivanov_radius_update nested", "-ivanov_hessian full", "-ivanov_hessian gauss_newton",
        "-ivanov_radius_update nested -ivanov_hessian full", "-ivanov_trs_type classic"}) {
    Values parallel;
    Values serial;
    EXPECT_TRUE(in_window(solve_volterra(with_noise(0.01), options, PETSC_COMM_WORLD, &parallel))) << options;
    EXPECT_TRUE(in_window(solve_volterra(with_noise(0.01), options, PETSC_COMM_SELF, &serial))) << options;
    EXPECT_LT(distance(parallel, serial), 1e-5 * std::sqrt(dot(serial, serial))) << options;
  }
}

TEST(Paper, TheEtasShiftTheWindow) {
  const double delta = *solve_volterra(with_noise(0.01), "").delta;
  for (const std::string update : {"coupled", "nested"}) {
    const Summary summary = solve_volterra(with_noise(0.01),
                                           "-ivanov_tau 1.5 -ivanov_eta_lower 3e-8 -ivanov_eta_upper 2.5e-8 "
                                           "-ivanov_eta 1e-20 -ivanov_radius_update " +
                                               update);
    EXPECT_TRUE(summary.converged);
    EXPECT_GT(*summary.misfit, delta + 3e-8);
    EXPECT_LE(*summary.misfit, 1.5 * delta + 2.5e-8);
    EXPECT_LE(std::pow(*summary.residual, 2) / (2 * *summary.lambda), 1e-20);
  }
  EXPECT_TRUE(throws([] { solve_volterra(with_noise(0.01), "-ivanov_eta_lower 1"); }, "the window is empty"));
}

TEST(Paper, AFinerMeshTakesAboutAsManySteps) {
  volterra::Settings fine = with_noise(0.01);
  fine.n = 1600;
  const Summary summary = solve_volterra(fine, "");
  EXPECT_TRUE(in_window(summary));
  EXPECT_NEAR(summary.steps, solve_volterra(with_noise(0.01), "").steps, 2);
}

TEST(Paper, TheClaimsAboutTheNestedIterationHold) {
  for (const double noise : {0.03, 0.01, 0.001}) {
    const Summary summary = solve_volterra(
        with_noise(noise), "-ivanov_radius_update nested -ivanov_hessian full -ivanov_certify");
    ASSERT_TRUE(in_window(summary));
    EXPECT_LE(summary.curve.size(), 14U);  // Half Newton steps, as in the paper's line 10, take 16 or more.
    for (std::size_t i = 0; i < summary.curve.size(); ++i) {
      const CurvePoint& point = summary.curve[i];
      EXPECT_LT(point.rho, 0.1 * 0.1 / 2);
      EXPECT_GT(point.lagrangian_min_eigenvalue.value_or(-1), 0);
      if (i > 0)
        EXPECT_TRUE(point.rho > summary.curve[i - 1].rho && point.misfit < summary.curve[i - 1].misfit);
    }
    EXPECT_GT(2 * summary.counts.nonconvex_subproblems, summary.counts.subproblems);
    EXPECT_EQ(summary.verdict, Verdict::strict_minimiser);
  }
}

// With w = 1, the source condition x = F'(x)^* w reads x = c (1 + 30 x^2) (1 - t).
TEST(Paper, TheErrorFallsLikeTheRootOfTheNoise) {
  volterra::Settings settings;
  settings.amplitude = 1;
  settings.shape = [](double t) {
    return 2 * 0.05 * (1 - t) / (1 + std::sqrt(1 - 120 * std::pow(0.05 * (1 - t), 2)));
  };
  double covariance = 0;
  for (int decade = -2; decade <= 2; ++decade) {
    settings.noise = std::pow(10.0, decade - 3);
    const Summary summary = solve_volterra(settings, "");
    ASSERT_TRUE(in_window(summary));
    covariance += decade * std::log10(*summary.relative_error);
  }
  EXPECT_GE(covariance / 10, 0.45);
}

TEST(Paper, AnH1BallCuresTheSpikes) {
  const Summary spiky = solve_volterra(with_noise(0.01, 0.5), "");
  const Summary smooth = solve_volterra(with_noise(0.01, 0.5, 0.1), "");
  EXPECT_TRUE(in_window(spiky));
  EXPECT_TRUE(in_window(smooth));
  EXPECT_GT(*spiky.relative_error, 0.4);
  EXPECT_LT(*smooth.relative_error, 0.15);
}

}  // namespace
