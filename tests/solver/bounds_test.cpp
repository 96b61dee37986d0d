// Bounds on x, against a dense active-set solver.
#include <algorithm>
#include <cmath>
#include <limits>
#include <string>

#include "diffusion/experiment.hpp"
#include "support/dense.hpp"

namespace {
using namespace support;

constexpr double none = std::numeric_limits<double>::infinity();

/// Makes any evaluation outside the problem's box fail the test.
void watch(Problem& problem) {
  const auto inside = [lower = problem.lower, upper = problem.upper](Vec x) {
    const ReadView entries(x), low(lower ? lower.get() : x), high(upper ? upper.get() : x);
    for (PetscInt i = 0; i < entries.size(); ++i) EXPECT_TRUE(entries[i] >= low[i] && entries[i] <= high[i]);
  };
  if (const auto value = problem.objective.value) {
    problem.objective.value = [=](Vec x) { return inside(x), value(x); };
  } else {
    problem.model.evaluate = [=, evaluate = problem.model.evaluate](Vec x, Vec y) {
      return inside(x), evaluate(x, y);
    };
  }
}

/// The blur of a function that the box has cut off, so that both bounds bind.
struct Clipped : Blur {
  explicit Clipped(double sigma = 1e-2, unsigned seed = 1) : Blur(sigma, seed), deviation(sigma) {
    data = plus(data, -1, times(matrix, truth));
    for (double& entry : truth) entry = std::clamp(entry, 0.0, 1.0);
    problem.data = vec(data = plus(data, 1, times(matrix, truth)));
    bound(Values(40, 0), Values(40, 1));
  }

  void bound(const Values& low, const Values& high) {
    problem.lower = vec(lower = low);
    problem.upper = vec(upper = high);
    problem.model = linear_model(mat(matrix));
    watch(problem);
  }

  double error(const Summary& summary) const {
    const Normal normal(matrix, data, deviation, *summary.lambda, metric, prior);
    return relative_distance(gathered(x), boxed_minimiser(normal.hessian, normal.right_side, lower, upper));
  }

  double deviation;
  Values lower;
  Values upper;
  Dense metric = diagonal(Values(40, 1));
  double prior = 0;
};

Problem identity_problem(const Values& data, const Values& lower, const Values& upper) {
  Problem problem;
  problem.model = linear_model(mat(diagonal(Values(data.size(), 1))));
  problem.data = vec(data);
  problem.lower = vec(lower);
  problem.upper = vec(upper);
  watch(problem);
  return problem;
}

TEST(Bounds, EachMetricAndRuleGivesTheDenseAnswer) {
  const Dense weights = diagonal(table(1, 40, [](double, double j) { return 1 + j; })[0]);
  for (const Dense& metric : {Dense(), weights, roughness(40, 1, 0.1), roughness(40, 1)}) {
    for (const std::string rule : {"", "-ivanov_radius_update nested", "-ivanov_cache_size 16"}) {
      Clipped blur;
      if (!metric.empty()) blur.problem.metric.matrix = mat(blur.metric = metric);
      if (metric == roughness(40, 1)) blur.problem.metric.matrix = with_null_space(metric, true);
      const Summary summary = solve(blur.problem, blur.x, rule + " -ivanov_rtol 1e-6");
      ASSERT_TRUE(in_window(summary)) << rule << summary.message;
      EXPECT_LT(blur.error(summary), 1e-5) << rule;
      const Values x = gathered(blur.x);
      EXPECT_EQ(summary.on_lower_bound, std::count(x.begin(), x.end(), 0.0));
      EXPECT_GT(*summary.on_lower_bound * *summary.on_upper_bound, 0);

      const Summary fixed =
          solve(blur.problem, blur.x,
                rule + " -ivanov_rtol 1e-6 -ivanov_rho " + std::to_string(0.9 * *summary.rho));
      ASSERT_EQ(fixed.reason, Reason::boundary) << fixed.message;
      EXPECT_LT(blur.error(fixed), 1e-5);
      EXPECT_NEAR(dot(gathered(blur.x), times(blur.metric, gathered(blur.x))) / *fixed.rho, 1, 1e-8);
    }
  }
}

TEST(Bounds, TheyCostLittleMoreThanNone) {
  Clipped blur;
  const Summary bounded = solve(blur.problem, blur.x, "");
  blur.bound(Values(40, -none), Values(40, none));
  const Summary free = solve(blur.problem, blur.x, "");
  EXPECT_LE(bounded.counts.products, 1.5 * static_cast<double>(free.counts.products));
}

TEST(Bounds, ThePriorMayLieOutsideTheBox) {
  for (const Dense& metric : {diagonal(Values(40, 1)), roughness(40, 1, 0.1)}) {
    for (const std::string rule : {"", "-ivanov_radius_update nested", "-ivanov_lcurve"}) {
      Clipped blur;
      blur.problem.prior = vec(Values(40, blur.prior = -0.1));
      blur.bound(blur.lower, Values(40, none));
      blur.problem.metric.matrix = mat(blur.metric = metric);
      const Summary summary = solve(blur.problem, blur.x, rule + " -ivanov_rtol 1e-6");
      ASSERT_TRUE(summary.converged) << rule << summary.message;
      EXPECT_LT(blur.error(summary), 1e-5) << rule;
    }
  }
}

TEST(Bounds, AnyStartIsSolvedAndFixedEntriesStay) {
  Clipped blur;
  for (const std::size_t i : {3, 20, 21}) blur.lower[i] = blur.upper[i] = blur.truth[i];
  blur.bound(blur.lower, blur.upper);
  for (const double start : {0.0, 1.0, -7.0, 0.5, 1e6}) {
    for (const std::string rule : {"", "-ivanov_rho 9"}) {
      check(VecSet(blur.x, start));
      const Summary summary = solve(blur.problem, blur.x, rule + " -ivanov_rtol 1e-6", true);
      ASSERT_TRUE(summary.converged) << start << summary.message;
      EXPECT_LT(blur.error(summary), 1e-5);
      EXPECT_LE(*summary.misfit, summary.history.front().misfit);
      EXPECT_EQ(gathered(blur.x)[20], blur.truth[20]);
    }
  }
}

TEST(Bounds, AnEmptyBoxOrOneBeyondTheBallIsNamed) {
  const Ref<Vec> x = vec({0, 0, 0});
  EXPECT_TRUE(throws(
      [&] {
        solve(identity_problem({1, 1, 1}, {0, 0, 3}, {1, 1, 2}), x, "-ivanov_rho 1");
      },
      "lower bound of entry 3 is 3, above its upper bound 2"));
  EXPECT_TRUE(throws(
      [&] {
        solve(identity_problem({1, 1, 1}, {0, NAN, 0}, {1, 1, 2}), x, "-ivanov_rho 1");
      },
      "entry 2"));
  Problem far = identity_problem({1, 1, 1}, {3, -9, -9}, {9, -4, 9});
  EXPECT_TRUE(throws([&] { solve(far, x, "-ivanov_rho 24"); }, "distance 5 "));
  EXPECT_TRUE(solve(far, x, "-ivanov_rho 25.25").converged);
  EXPECT_LT(distance(gathered(x), {3, -4, 0.5}), 1e-8);
  // With this metric, the nearest point is (3, -4, 2), at a squared distance of 42.
  far.metric.matrix = mat({{2, 0, 0}, {0, 2, 1}, {0, 1, 2}});
  EXPECT_TRUE(throws([&] { solve(far, x, "-ivanov_rho 41"); }, "at least 42"));
  EXPECT_TRUE(
      throws([&] { solve(far, x, "-ivanov_rho 50 -ivanov_trs_type classic"); }, "cannot honour bounds"));
}

TEST(Bounds, NoMarginHidesATinyValue) {
  const Ref<Vec> x = vec({0, 0, 0});
  for (const double other : {1.0, 1e-12}) {
    const Summary summary =
        solve(identity_problem({2e-12, -other, other}, Values(3, 0), Values(3, none)), x, "-ivanov_rho 100");
    EXPECT_EQ(summary.reason, Reason::interior);
    EXPECT_NEAR(gathered(x)[0], 2e-12, 1e-15);
    EXPECT_EQ(gathered(x)[1], 0);
  }
}

TEST(Bounds, TheLargestDoubleIsNoBound) {
  Blur blur;
  const Summary free = solve(blur.problem, blur.x, "");
  const Values expected = gathered(blur.x);
  blur.problem.lower = vec(Values(40, std::numeric_limits<double>::lowest()));
  blur.problem.upper = vec(Values(40, std::numeric_limits<double>::max()));
  const Summary summary = solve(blur.problem, blur.x, "");
  EXPECT_EQ(gathered(blur.x), expected);
  EXPECT_EQ(summary.counts.products, free.counts.products);
  EXPECT_FALSE(summary.on_lower_bound);
}

TEST(Bounds, VerdictsSeeTheBox) {
  const Ref<Vec> x = vec({0, 0, 0});
  const Problem corner = identity_problem({-1, 5, -2}, Values(3, 0), Values(3, 1));
  EXPECT_EQ(solve(corner, x, "-ivanov_rho 100 -ivanov_certify").verdict, Verdict::strict_minimiser);
  EXPECT_EQ(gathered(x), Values({0, 1, 0}));
  EXPECT_EQ(solve(corner, x, "-ivanov_delta 0.01").reason, Reason::noise_unreachable);
  EXPECT_EQ(solve(identity_problem({2, 2, 2}, Values(3, 2), Values(3, 3)), x, "-ivanov_delta 0.01").reason,
            Reason::prior_fits);
  EXPECT_EQ(gathered(x), Values(3, 2));

  // The curvature along the second entry is negative, and its slope at zero is none.
  Problem saddle;
  saddle.objective = small_objective(
      [](const Values& at) { return std::pow(at[0] - 1, 2) - at[1] * at[1] + 3 * at[2] * at[2]; },
      [](const Values& at) {
        return Values{2 * (at[0] - 1), -2 * at[1], 6 * at[2]};
      },
      [](const Values&) {
        return diagonal({2, -2, 6});
      });
  saddle.lower = vec({-5, 0, -5});
  saddle.upper = vec({5, 2, 5});
  watch(saddle);
  const Summary summary = solve(saddle, x, "-ivanov_rho 100 -ivanov_certify");
  EXPECT_EQ(summary.reason, Reason::interior);
  EXPECT_EQ(summary.verdict, Verdict::strict_minimiser);
  EXPECT_NEAR(*summary.lagrangian_min_eigenvalue, 2, 0.03);
  EXPECT_LT(distance(gathered(x), {1, 2, 0}), 1e-6);
}

TEST(Bounds, TheGuardCountsOnlyTheFreeEntries) {
  Clipped blur;
  const Summary estimated = solve(blur.problem, blur.x, "-ivanov_estimate_noise -ivanov_rtol 1e-6");
  ASSERT_EQ(estimated.reason, Reason::noise_estimated) << estimated.message;
  EXPECT_NEAR(*estimated.delta_estimate, 30, 6);
  EXPECT_LT(blur.error(estimated), 1e-5);
  for (const double stated : {20.0, 3.0}) {
    const Summary summary = solve(blur.problem, blur.x, "-ivanov_delta " + std::to_string(stated));
    EXPECT_EQ(summary.reason, stated > 10 ? Reason::noise_estimated : Reason::noise_unreachable)
        << summary.message;
    EXPECT_NEAR(summary.delta_estimate.value_or(0), 30, 6);
    EXPECT_LT(relative_distance(gathered(blur.x), blur.truth), 0.1);
  }
}

TEST(Bounds, RosenbrocksValleyEndsAtTheBound) {
  const auto residual = [](const Values& at) { return Values{10 * (at[1] - at[0] * at[0]), 1 - at[0]}; };
  const auto jacobian = [](const Values& at) { return Dense{{-20 * at[0], 10}, {-1, 0}}; };
  for (const int kind : {0, 1, 2, 3}) {
    Problem problem;
    if (kind == 0) {
      problem.model = small_model(residual, jacobian);
      problem.data = vec({0, 0});
    } else {
      problem.objective = small_objective(
          [&](const Values& at) { return dot(residual(at), residual(at)) / 2; },
          [&](const Values& at) { return times(transposed(jacobian(at)), residual(at)); },
          [&](const Values& at) {
            return plus(times(transposed(jacobian(at)), jacobian(at)), residual(at)[0], diagonal({-20, 0}));
          });
    }
    if (kind > 1) problem.objective.hessian = {};
    problem.lower = vec({-2, 0});
    problem.upper = vec({0.5, none});
    watch(problem);
    const Ref<Vec> x = vec({-1.2, 1});
    const std::string options = kind == 3 ? " -ivanov_hessian full" : "";
    const Summary summary = solve(problem, x, "-ivanov_rho 100 -ivanov_check_derivatives" + options, true);
    EXPECT_EQ(summary.reason, Reason::interior) << kind << summary.message;
    EXPECT_LT(distance(gathered(x), {0.5, 0.25}), 1e-5) << kind;
  }
}

TEST(Bounds, APdeMeetsTheConditionsWithLevelsAndAfterAResume) {
  auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 16, 4, 2, 0.03});
  for (Problem& level : levels) {
    check(VecSet(level.lower = duplicate(level.truth), -0.7));
    check(VecSet(level.upper = duplicate(level.truth), 1.2));
    watch(level);
  }
  const Folder folder;
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.options.rtol = 1e-4;
  const Problem& fine = levels.back();
  const Ref<Vec> x = duplicate(fine.truth);
  const Summary summary = solver.solve(levels, x);
  ASSERT_TRUE(in_window(summary)) << summary.message;
  EXPECT_GT(*summary.on_lower_bound * *summary.on_upper_bound, 0);

  const Ref<Vec> residual = duplicate(fine.data);
  const Ref<Vec> gradient = duplicate(x);
  const Ref<Vec> normal = duplicate(x);
  fine.model.set_accuracy({});
  ASSERT_TRUE(fine.model.evaluate(x, residual));
  check(VecAXPY(residual, -1, fine.data));
  check(MatMultTranspose(fine.model.jacobian(x), residual, gradient));
  check(MatMult(fine.metric.matrix, x, normal));
  const Values solution = gathered(x);
  Values slope = plus(gathered(gradient), *summary.lambda, gathered(normal));
  for (std::size_t i = 0; i < slope.size(); ++i) {
    if ((solution[i] == -0.7 && slope[i] > 0) || (solution[i] == 1.2 && slope[i] < 0)) slope[i] = 0;
  }
  EXPECT_LT(std::sqrt(dot(slope, slope) / dot(gathered(gradient), gathered(gradient))), 1e-3);

  solver.options.checkpoint = folder / "run.h5";
  solver.options.check_derivatives = true;
  solver.options.max_it = 3;
  EXPECT_EQ(solver.solve(fine, x).reason, Reason::max_iterations);
  solver.options.resume = solver.options.checkpoint;
  solver.options.check_derivatives = false;
  solver.options.max_it = 200;
  Problem other = fine;
  other.upper = nullptr;
  EXPECT_TRUE(throws([&] { solver.solve(other, x); }, "upper bounds"));
  EXPECT_TRUE(in_window(solver.solve(fine, x)));
  EXPECT_LT(relative_distance(gathered(x), solution), 1e-2);
}

TEST(Bounds, ABoxThatThePdesDataContradictGivesARegularisedAnswer) {
  auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 10, 4, 1, 0.01});
  Problem& problem = levels[0];
  check(VecSet(problem.lower = duplicate(problem.truth), -0.2));
  check(VecSet(problem.upper = duplicate(problem.truth), 0.4));
  watch(problem);
  const Summary summary = solve(problem, duplicate(problem.truth),
                                "-ivanov_rtol 1e-2 -ivanov_noise_norm " + std::to_string(noise_norm));
  EXPECT_EQ(summary.reason, Reason::noise_unreachable) << summary.message;
  EXPECT_GT(summary.delta_estimate, summary.delta);
  EXPECT_LT(summary.relative_error, 0.7);
}

TEST(Bounds, RandomProblemsAreSolvedOrSaySo) {
  const int draws = support::draws(24);
  int converged = 0;
  for (int seed = 0; seed < draws; ++seed) {
    const std::size_t rows = 3 + seed * 7 % 20;
    const std::size_t columns = 3 + seed * 5 % 17;
    const Values entries = normal(rows * columns, seed);
    const Dense matrix = table(rows, columns, [&](double i, double j) {
      return entries[std::lround(i) * columns + std::lround(j)] *
             std::pow(10, -(seed % 4) * i / static_cast<double>(rows));
    });
    const Values data = normal(rows, 1000 + seed);
    Values lower = normal(columns, 2000 + seed);
    Values upper = normal(columns, 3000 + seed);
    for (std::size_t j = 0; j < columns; ++j) {
      lower[j] = j % 4 == 3 ? -none : seed % 2 ? -std::abs(lower[j]) / 2 : lower[j] / 4;
      upper[j] = j % 3 == 2 ? none : std::max(lower[j], 0.0) + std::abs(upper[j]) / 2;
    }
    const Dense metric = seed % 3 ? roughness(columns, seed % 3, 0.2) : diagonal(Values(columns, 3));
    const double multiplier = std::pow(10, 1 - seed % 5);
    const Normal equations(matrix, data, 1, multiplier, metric);
    const Values expected = boxed_minimiser(equations.hessian, equations.right_side, lower, upper);
    Problem problem = identity_problem(data, lower, upper);
    problem.model = linear_model(mat(matrix));
    problem.metric.matrix = mat(metric);
    Solver solver;
    solver.options.rho = dot(expected, times(metric, expected)) * (1 + 1e-9);
    solver.options.rtol = 1e-6;
    if (*solver.options.rho == 0) continue;
    const Ref<Vec> x = vec(Values(columns));
    const Summary summary = solver.solve(problem, x);
    converged += summary.converged;
    if (summary.converged)
      EXPECT_LT(relative_distance(gathered(x), expected), 1e-3) << seed << summary.message;
  }
  EXPECT_GE(converged, 0.95 * draws);
}

}  // namespace
