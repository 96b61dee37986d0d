// Awkward models, and every way for a run to end.
#include <cmath>
#include <string>
#include <utility>

#include "support/support.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

class Cases : public testing::TestWithParam<std::string> {
 protected:
  static Summary run(const Problem& problem, Vec x, const std::string& options = "",
                     bool from_guess = false) {
    return solve(problem, x, "-ivanov_radius_update " + GetParam() + " " + options, from_guess);
  }
};
INSTANTIATE_TEST_SUITE_P(Solver, Cases, testing::Values("coupled", "nested"),
                         [](const auto& update) { return update.param; });

TEST_P(Cases, TheAnswerIsTikhonovsForTheMultiplierFound) {
  const Blur blur;
  const Summary summary = run(blur.problem, blur.x, "-ivanov_rtol 1e-8");
  ASSERT_TRUE(in_window(summary));
  EXPECT_EQ(*summary.delta, 30);
  EXPECT_LT(distance(gathered(blur.x), tikhonov(blur.matrix, blur.data, *summary.lambda * 1e-4)), 1e-7);
  EXPECT_EQ(summary.history.size(), summary.steps + 1U);
}

TEST_P(Cases, AStepAcrossZeroIsShortened) {
  int refusals = 0;
  Problem problem;
  problem.model = small_model(
      [&](const Values& x) {
        return x[0] > 0 && x[1] > 0 ? Values{std::log(x[0]), std::log(x[1])} : (++refusals, Values());
      },
      [](const Values& x) {
        return diagonal({1 / x[0], 1 / x[1]});
      });
  problem.data = vec({-6, 2});
  problem.prior = vec({1, 1});
  const Ref<Vec> x = vec({0, 0});
  EXPECT_TRUE(in_window(run(problem, x, "-ivanov_delta 1e-4")));
  EXPECT_NEAR(std::log(gathered(x)[0]), -6, 0.02);
  EXPECT_EQ(run(problem, x, "-ivanov_rho 1000").reason, Reason::interior);
  EXPECT_NEAR(std::log(gathered(x)[0]), -6, 1e-4);
  EXPECT_GT(refusals, 0);

  problem.prior = nullptr;
  EXPECT_EQ(run(problem, x, "-ivanov_delta 1e-4").reason, Reason::start_refused);
  scatter({1, 1}, x);
  EXPECT_TRUE(in_window(run(problem, x, "-ivanov_delta 1e-4", true)));
}

TEST_P(Cases, AProductOfNaNEndsTheRunAtTheLastGoodPoint) {
  for (const double poison : {NAN, INFINITY}) {
    Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
    int calls = 0;
    problem.model.product = [&, product = problem.model.product](Vec x, Vec v, Vec out) {
      product(x, v, out);
      if (++calls > 12 && rank() == ranks() - 1) WriteView{out}[1] = poison;
    };
    const Ref<Vec> x = duplicate(problem.truth);
    const Summary summary = run(problem, x, "-ivanov_noise_relative 0.01");
    EXPECT_EQ(summary.reason, Reason::not_finite);
    EXPECT_FALSE(summary.converged);
    EXPECT_GT(summary.steps, 0);
    EXPECT_EQ(*summary.misfit, summary.history.back().misfit);
    EXPECT_NEAR(*summary.relative_error, *summary.history.back().relative_error, 1e-14);
  }
}

TEST_P(Cases, AStartNeverMovesTheCentre) {
  Blur blur;
  blur.problem.prior = vec(Values(40, 0.5));
  const std::string options =
      GetParam() == "coupled" ? "-ivanov_rtol 1e-8" : "-ivanov_rtol 1e-8 -ivanov_tau 1.0000001";
  for (const std::string& radius : {options, options + " -ivanov_rho 10"}) {
    run(blur.problem, blur.x, radius);
    const Values expected = gathered(blur.x);
    for (const Values& guess : {normal(40, 3), Values(40, -30)}) {
      const Ref<Vec> x = vec(guess);
      EXPECT_TRUE(run(blur.problem, x, radius, true).converged);
      EXPECT_LT(distance(gathered(x), expected), 1e-5);
    }
  }
}

TEST_P(Cases, APriorThatFitsIsTheAnswer) {
  Blur blur;
  blur.problem.prior = blur.problem.truth;
  for (const bool from_guess : {false, true}) {
    scatter(normal(40, 1), blur.x);
    const Summary summary = run(blur.problem, blur.x, "", from_guess);
    EXPECT_TRUE(summary.converged);
    EXPECT_EQ(summary.reason, Reason::prior_fits);
    EXPECT_EQ(gathered(blur.x), blur.truth);
    EXPECT_EQ(summary.counts.products, 0);
  }
}

TEST_P(Cases, UnguardedAnUnreachableNoiseLevelGivesTheSmallestMisfit) {
  const Dense matrix = table(30, 4, [](double i, double j) { return std::pow(i / 30, j); });
  const Values data = normal(30, 2);
  const double least = std::pow(distance(times(matrix, tikhonov(matrix, data, 0)), data), 2) / 2;
  Problem problem;
  problem.data = vec(data);
  problem.model = linear_model(mat(matrix));
  for (const bool linear : {true, false}) {
    problem.model.linear = linear;
    const Summary summary = run(problem, vec(Values(4)), "-ivanov_delta 0.1 -ivanov_noise_guard false");
    EXPECT_EQ(summary.reason, Reason::noise_unreachable);
    EXPECT_NEAR(*summary.misfit, least, 1e-3 * least);
    EXPECT_LT(summary.steps, 30);
  }
}

TEST_P(Cases, AGapInTheSpectrumIsNotMistakenForTheEnd) {
  Problem problem;
  problem.model = linear_model(mat(diagonal({1, 1e-5})));
  problem.data = vec({1, 1});
  for (const bool linear : {true, false}) {
    problem.model.linear = linear;
    EXPECT_TRUE(in_window(run(problem, vec({0, 0}), "-ivanov_delta 1e-3")));
  }
}

TEST_P(Cases, RescalingChangesNothingElse) {
  const auto [reference, noise_norm] = volterra::make(PETSC_COMM_WORLD, {});
  Values expected;
  int steps = 0;
  for (const auto& [data_scale, x_scale] :
       {std::pair(1.0, 1.0), {1e-12, 1}, {1e12, 1}, {1, 1e-12}, {1, 1e12}}) {
    const auto scaled = [](Vec vector, double factor) {
      Ref<Vec> result = duplicate(vector);
      check(VecAXPY(result, factor, vector));
      return result;
    };
    const Model& model = reference.model;
    const double a = data_scale;
    const double b = 1 / x_scale;
    Problem problem = reference;
    problem.data = scaled(reference.data, a);
    problem.model.evaluate = [&](Vec x, Vec y) { return model.evaluate(scaled(x, b), y) && !VecScale(y, a); };
    problem.model.product = [&](Vec x, Vec v, Vec out) {
      model.product(scaled(x, b), scaled(v, a * b), out);
    };
    problem.model.transpose = [&](Vec x, Vec w, Vec out) {
      model.transpose(scaled(x, b), scaled(w, a * b), out);
    };
    problem.model.second_order = [&](Vec x, Vec v, Vec w, Vec out) {
      model.second_order(scaled(x, b), scaled(v, b), scaled(w, a * b), out);
    };
    const Ref<Vec> x = duplicate(problem.data);
    const Summary summary = run(problem, x, "-ivanov_noise_relative 0.01");
    EXPECT_TRUE(in_window(summary));
    if (expected.empty()) expected = gathered(x), steps = summary.steps;
    EXPECT_EQ(summary.steps, steps);
    EXPECT_LT(distance(gathered(scaled(x, b)), expected), 1e-6);
  }
}

TEST_P(Cases, LimitsEndTheRunWithTheirReason) {
  const Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  const Ref<Vec> x = duplicate(problem.truth);
  const Summary summary = run(problem, x, "-ivanov_noise_relative 0.01 -ivanov_max_it 2");
  EXPECT_EQ(summary.reason, Reason::max_iterations);
  EXPECT_EQ(summary.steps, 2);
  EXPECT_LT(*summary.misfit, summary.history[0].misfit);
  EXPECT_EQ(run(problem, x, "-ivanov_noise_relative 0.01 -ivanov_max_time 1e-9").reason, Reason::time_limit);
  EXPECT_FALSE(run(problem, x, "-ivanov_noise_relative 0.01 -ivanov_rtol 1e-17").converged);
}

TEST_P(Cases, AWrongAdjointIsNeverCalledConverged) {
  Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  problem.model.transpose = [](Vec, Vec, Vec out) { check(VecZeroEntries(out)); };
  problem.model.second_order = nullptr;
  EXPECT_FALSE(run(problem, duplicate(problem.truth), "-ivanov_noise_relative 0.01").converged);
}

TEST(Solver, AnInteriorPointIsNotAcceptedForItsSmallGradientAlone) {
  const Blur blur(1e-4);
  for (const bool linear : {true, false}) {
    Problem problem = blur.problem;
    problem.model.linear = linear;
    const Summary summary = solve(problem, blur.x, "-ivanov_rho 24");
    EXPECT_EQ(summary.reason, Reason::boundary);
    EXPECT_NEAR(dot(gathered(blur.x), gathered(blur.x)), 24, 1e-8);
  }
}

TEST(Solver, BadInputIsNamed) {
  Blur blur;
  const auto refuses = [&](const std::string& options, const std::string& message) {
    return throws([&] { solve(blur.problem, blur.x, options); }, message);
  };
  EXPECT_TRUE(refuses("-ivanov_tau 0.5", "-ivanov_tau 0.5: must be greater than 1"));
  EXPECT_TRUE(refuses("-ivanov_rho many", "-ivanov_rho many: must be a finite number"));
  EXPECT_TRUE(refuses("-ivanov_hessian exact", "must be one of auto, full, gauss_newton"));
  EXPECT_TRUE(refuses("-ivanov_delta 1 -ivanov_noise_norm 1", "only one of"));
  blur.problem.sigma = nullptr;
  EXPECT_TRUE(refuses("", "no noise level"));
  blur.problem.prior = vec({1, 2});
  EXPECT_TRUE(refuses("-ivanov_rho 1", "the prior has 2 entries, but x has 40"));
  EXPECT_EQ(gathered(blur.x), Values(40));
}

}  // namespace
