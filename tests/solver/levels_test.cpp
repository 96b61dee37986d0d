#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "diffusion/experiment.hpp"
#include "support/support.hpp"

namespace {
using namespace support;

Summary solve_levels(const std::vector<Problem>& levels, double noise_norm, const std::string& options,
                     Values* solution = nullptr) {
  const ScopedOptions scoped(options);
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.set_from_options();
  const Ref<Vec> x = duplicate(levels.back().truth);
  Summary summary = solver.solve(levels, x);
  if (solution) *solution = gathered(x);
  return summary;
}

TEST(Levels, TheAnswerIsThatOfOneLevelForFewerSolves) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 32, 2, 2, 0.03});
  for (const std::string options : {"", "-ivanov_rho 0.4", "-ivanov_coarse_hessian false"}) {
    Values one;
    Values two;
    const Summary direct = solve_levels({levels.back()}, noise_norm, options, &one);
    const Summary summary = solve_levels(levels, noise_norm, options, &two);
    ASSERT_TRUE(direct.converged && summary.converged) << options;
    EXPECT_LT(distance(one, two), 1e-2 * std::sqrt(dot(one, one)));
    EXPECT_LT(summary.levels[1].counts.pde_solves, direct.counts.pde_solves);
    EXPECT_EQ(summary.levels[0].counts.pde_solves + summary.levels[1].counts.pde_solves,
              summary.counts.pde_solves);
  }
  EXPECT_TRUE(in_window(solve_levels(levels, noise_norm, "-ivanov_radius_update nested")));
}

TEST(Levels, ACoarseLevelDoesNotChaseANoiseLevelThatItCannotReach) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 32, 2, 3, 1e-4});
  const Summary summary = solve_levels(levels, noise_norm, "-ivanov_rtol 1e-2");
  ASSERT_TRUE(in_window(summary));
  EXPECT_EQ(summary.levels[0].reason, Reason::discrepancy);
  EXPECT_GT(summary.levels[0].eta, 10 * *summary.delta);
  EXPECT_GT(summary.levels[0].discretisation_error, summary.levels[1].discretisation_error);
  EXPECT_EQ(summary.levels[2].eta, 0);
  EXPECT_EQ(solve_levels({levels[0]}, noise_norm, "-ivanov_rtol 1e-2").reason, Reason::noise_unreachable);
}

TEST(Levels, TheRunMayStopAtALevelThatIsFineEnough) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 64, 2, 3, 0.05});
  const Summary summary = solve_levels(levels, noise_norm, "-ivanov_stop_early");
  EXPECT_TRUE(summary.converged);
  EXPECT_EQ(summary.levels[2].reason, Reason::not_run);
  EXPECT_EQ(summary.levels[2].counts.products, 0);
  EXPECT_LT(*summary.relative_error, 0.4);
}

TEST(Levels, AHierarchyNeedsNoDM) {
  const Blur blur;
  Problem fine = blur.problem;
  const Dense interpolation =
      table(40, 14, [](double i, double j) { return std::max(0.0, 1 - std::abs(i / 3 - j)); });
  Problem coarse;
  coarse.model = linear_model(mat(times(blur.matrix, interpolation)));
  coarse.data = fine.data;
  coarse.sigma = fine.sigma;
  coarse.metric.matrix = mat(times(transposed(interpolation), interpolation));
  Solver solver;
  EXPECT_TRUE(throws([&] { solver.solve({coarse, fine}, blur.x); }, "level 1 needs an interpolation"));
  fine.interpolation = mat(interpolation);
  const Summary summary = solver.solve({coarse, fine}, blur.x);
  EXPECT_TRUE(in_window(summary));
  EXPECT_LT(distance(gathered(blur.x), tikhonov(blur.matrix, blur.data, *summary.lambda * 1e-4)), 5e-3);
  EXPECT_FALSE(says(summary, "jumps"));

  // Every third node hangs, and gets no value.
  Dense broken = interpolation;
  for (std::size_t i = 1; i < broken.size(); i += 3) broken[i] = Values(14);
  fine.interpolation = mat(broken);
  const Summary warned = solver.solve({coarse, fine}, blur.x);
  EXPECT_TRUE(in_window(warned) && says(warned, "the misfit jumps")) << warned.message;
}

TEST(Levels, ALevelThatIsTooCoarseForTheDataDoesNotFitThem) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {3, 16, 16, 2, 1e-3});
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.on_step = [](const Step& step, Vec) { return step.level == 0; };
  const Summary summary = solver.solve(levels, duplicate(levels[1].truth));
  EXPECT_EQ(summary.levels[0].reason, Reason::discrepancy);
  EXPECT_LT(summary.levels[0].counts.products, 600);
}

}  // namespace
