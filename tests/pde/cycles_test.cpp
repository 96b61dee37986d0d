// In three dimensions, one cycle of multigrid stands in for each solve of a product.
#include <cmath>
#include <string>
#include <vector>

#include "diffusion/experiment.hpp"
#include "pde/dimension.hpp"
#include "support/support.hpp"

namespace {
using namespace support;

struct Result {
  Summary summary;
  Values x;

  /// A true solve takes a few iterations, and only cycles add more.
  bool cycled() const { return summary.counts.krylov_iterations > 7 * summary.counts.pde_solves; }
};

class Cycles : public testing::Test {
 protected:
  /// With models that have never run. `change` alters the finest level.
  Result run(const std::string& options, int levels = 1, void (*change)(Problem&) = nullptr) const {
    const ScopedOptions scoped(options + " -ivanov_noise_norm " + std::to_string(made.noise_norm));
    std::vector<Problem> problems;
    for (auto level = made.levels.end() - levels; level != made.levels.end(); ++level)
      problems.push_back(diffusion::level(level->dm, settings, level->data));
    if (change) change(problems.back());
    Solver solver;
    solver.set_from_options();
    const Ref<Vec> x = duplicate(problems.back().truth);
    const Summary summary = solver.solve(problems, x);
    EXPECT_TRUE(summary.converged) << options << ": " << summary.message;
    return {summary, gathered(x)};
  }

  const diffusion::Settings settings{3, 16, 3, 2, 0.03};
  const diffusion::Experiment made = diffusion::make(PETSC_COMM_WORLD, settings);
};

double relative_distance(const Values& first, const Values& second) {
  return distance(first, second) / std::sqrt(dot(second, second));
}

void bound(Problem& problem) {
  problem.lower = duplicate(problem.truth);
  check(VecSet(problem.lower, -0.1));
}

TEST_F(Cycles, TheyGiveTheExactAnswerForAFractionOfTheSolves) {
  for (const std::string rule : {"-ivanov_multiplier 0.5", "-ivanov_rho 0.1 -ivanov_hard_case false"}) {
    const Result exact = run(rule + " -ivanov_recycle false");
    const Result cycled = run(rule);
    EXPECT_TRUE(cycled.cycled() && !exact.cycled()) << rule;
    EXPECT_LT(relative_distance(cycled.x, exact.x), 3e-3) << rule;
    EXPECT_LT(cycled.summary.counts.pde_solves, 0.3 * exact.summary.counts.pde_solves) << rule;
    EXPECT_LT(cycled.summary.counts.krylov_iterations, 0.7 * exact.summary.counts.krylov_iterations) << rule;
  }
}

TEST_F(Cycles, TheyServeABoxAndLevels) {
  const std::string rule = "-ivanov_multiplier 0.5";
  const Result exact = run(rule + " -ivanov_recycle false", 1, bound);
  EXPECT_GT(exact.summary.on_lower_bound, 0);
  for (const int levels : {1, 2}) {
    const Result cycled = run(rule, levels, bound);
    EXPECT_GT(cycled.summary.counts.model_products, 0);
    EXPECT_LT(relative_distance(cycled.x, exact.x), 3e-3) << levels;
  }
}

TEST_F(Cycles, APoorCycleOrAnOptionLeavesTheRecycledBasis) {
  const Result poor = run("-ivanov_rtol 1e-2 -state_mg_coarse_pc_type jacobi");
  const Result told = run("-ivanov_rtol 1e-2 -ivanov_recycle true");
  const Result cycled = run("-ivanov_rtol 1e-2");
  EXPECT_GT(poor.summary.counts.model_products, 0);
  EXPECT_GT(poor.summary.counts.pde_solves, 1.5 * cycled.summary.counts.pde_solves);
  EXPECT_TRUE(cycled.cycled() && !told.cycled());
}

TEST(Dimension, ProductsTellASolidMeshFromAPlaneOne) {
  for (const int dimensions : {2, 3}) {
    const diffusion::Settings settings{dimensions, 16};
    const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, settings);
    const diffusion::Stencil stencil(grid);
    Ref<Mat> matrix;
    check(DMCreateMatrix(grid, matrix.out()));
    stencil.assemble(stencil.sample([](const diffusion::Point&) { return 1; }), 1, matrix);
    // The second is largest on the boundary, whose rows are not coupled.
    for (const double side : {0.5, 0.0}) {
      const Ref<Vec> state = stencil.sample(diffusion::bump(dimensions, {side, 0.5, 0.5}, 0.2, 1));
      EXPECT_EQ(is_solid(matrix, state), dimensions == 3) << side;
    }
  }
}

}  // namespace
