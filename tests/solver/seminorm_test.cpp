// Metrics with a null space, against dense solves.
#include <cmath>
#include <string>

#include "ball/null_space.hpp"
#include "diffusion/experiment.hpp"
#include "petsc/matrices.hpp"
#include "support/dense.hpp"

namespace {
using namespace support;

/// The straight line of length one that is orthogonal to the constant.
Values slope(std::size_t size) {
  const Values line =
      table(1, size, [&](double, double j) { return j - static_cast<double>(size - 1) / 2; })[0];
  return plus(Values(size), 1 / std::sqrt(dot(line, line)), line);
}

/// The blur of a function with a large offset, which a norm would pull towards zero.
struct Raised : Blur {
  explicit Raised(int order) : metric(roughness(40, order)) {
    problem.data = vec(data = plus(data, 100, times(matrix, Values(40, 1))));
    problem.metric.matrix = with_null_space(metric, true, order == 2 ? Dense{slope(40)} : Dense());
  }
  double error(const Summary& summary) const {
    const Normal normal(matrix, data, 1e-2, *summary.lambda, metric);
    return distance(gathered(x), solved(normal.hessian, normal.right_side));
  }
  Dense metric;
};

TEST(Seminorm, EachRuleGivesTheDenseAnswer) {
  for (const int order : {1, 2}) {
    for (const std::string rule :
         {"", "-ivanov_radius_update nested", "-ivanov_trs_type classic", "-ivanov_lcurve",
          "-ivanov_estimate_noise", "-ivanov_rho 0.01", "-ivanov_cache_size 16"}) {
      Raised blur(order);
      if (rule.empty() && order == 1) blur.problem.metric.matrix = as_shell(blur.problem.metric.matrix);
      const Summary summary = solve(blur.problem, blur.x, rule + " -ivanov_rtol 1e-5");
      ASSERT_TRUE(summary.converged) << order << rule << summary.message;
      EXPECT_LT(blur.error(summary), 1e-3) << order << rule;
      const Values x = plus(gathered(blur.x), -100, Values(40, 1));
      EXPECT_NEAR(dot(x, times(blur.metric, x)) / *summary.rho, 1, 1e-6);
      EXPECT_EQ(summary.null_space_size, order);
    }
  }
}

TEST(Seminorm, TheCertificateLeavesTheNullSpaceUnweighted) {
  Raised blur(1);
  const Summary summary = solve(blur.problem, blur.x, "-ivanov_rho 0.01 -ivanov_certify");
  EXPECT_EQ(summary.verdict, Verdict::strict_minimiser);
  // With no pull on the constant, this objective has a maximum along it.
  Problem problem;
  Dense hessian = plus(roughness(3, 1), -0.01, Dense(3, Values(3, 1)));
  const auto gradient = [&](const Values& x) { return plus(times(hessian, x), -1, {1, 0, -1}); };
  problem.objective = small_objective(
      [&](const Values& x) {
        return dot(x, plus(gradient(x), -1, {1, 0, -1})) / 2;
      },
      gradient, [&](const Values&) { return hessian; });
  problem.metric.matrix = with_null_space(roughness(3, 1), true);
  EXPECT_FALSE(
      solve(problem, vec({0, 0, 0}), "-ivanov_rho 0.1 -ivanov_hard_case false -ivanov_certify").converged);
}

TEST(Seminorm, TheNullSpaceAloneMayFit) {
  Raised blur(1);
  const Values noise = plus(Blur().data, -1, times(blur.matrix, blur.truth));
  blur.problem.data = vec(plus(noise, 7, times(blur.matrix, Values(40, 1))));
  for (const bool guess : {false, true}) {
    scatter(blur.truth, blur.x);
    const Summary summary = solve(blur.problem, blur.x, "", guess);
    EXPECT_EQ(summary.reason, Reason::prior_fits);
    EXPECT_LT(relative_distance(gathered(blur.x), Values(40, 7)), 1e-3);
  }
}

TEST(Seminorm, AWrongOrUnseenNullSpaceIsRefused) {
  Raised blur(1);
  Dense centred = blur.matrix;
  for (Values& row : centred) row = plus(row, -dot(row, Values(40, 1)) / 40, Values(40, 1));
  blur.problem.model = linear_model(mat(centred));
  EXPECT_TRUE(
      throws([&] { solve(blur.problem, blur.x, ""); }, "the data do not see the metric's null space"));
  blur.problem.metric.matrix = with_null_space(blur.metric, true, {slope(40)});
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, ""); },
                     "direction 2 of the null space is not one of the metric"));
}

TEST(Seminorm, EachFieldIsPinnedInItsOwnUnits) {
  Dense metric(12, Values(12)), constants(2, Values(12));
  const Dense block = roughness(6, 1);
  for (std::size_t i = 0; i < 12; ++i) {
    const std::size_t field = i / 6;
    constants[field][i] = 1 / std::sqrt(6.0);
    for (std::size_t j = 0; j < 6; ++j) metric[i][6 * field + j] = (field ? 1e-18 : 1) * block[i % 6][j];
  }
  const Ref<Mat> matrix = with_null_space(metric, false, constants);
  const Values pinned = gathered(diagonal_of(NullSpace(matrix, vec(Values(12))).pinned(matrix)));
  Values pins(2);
  for (std::size_t i = 0; i < 12; ++i) pins[i / 6] += pinned[i] / metric[i][i] - 1;
  EXPECT_LT(distance(pins, {1, 1}), 1e-12);
}

TEST(Seminorm, APdeIsSolvedWithLevelsAndAfterAResume) {
  auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 16, 4, 2, 0.02});
  Ref<MatNullSpace> constant;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, constant.out()));
  for (Problem& level : levels) {
    level.metric.solver = nullptr;
    check(MatAXPY(level.metric.matrix, -1, l2_metric(level.dm).matrix, DIFFERENT_NONZERO_PATTERN));
    check(MatSetNullSpace(level.metric.matrix, constant));
  }
  Solver solver;
  solver.options.noise_norm = noise_norm;
  const Ref<Vec> x = duplicate(levels.back().truth);
  ASSERT_TRUE(in_window(solver.solve(levels, x)));
  const Values expected = gathered(x);

  // A constant added to the prior changes nothing.
  const Folder folder;
  check(VecSet(levels.back().prior = duplicate(x), 2));
  solver.options.checkpoint = folder / "run.h5";
  solver.options.max_it = 2;
  EXPECT_EQ(solver.solve(levels.back(), x).reason, Reason::max_iterations);
  solver.options.resume = solver.options.checkpoint;
  solver.options.max_it = 200;
  EXPECT_TRUE(in_window(solver.solve(levels.back(), x)));
  EXPECT_LT(relative_distance(gathered(x), expected), 1e-2);
}

}  // namespace
