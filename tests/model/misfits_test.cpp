#include "model/misfits.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <string>

#include "deblur/deblur.hpp"
#include "support/support.hpp"

namespace {
using namespace support;

std::shared_ptr<Misfit> built_in(MisfitType type, const Values& data, double sigma = 0) {
  Problem problem;
  problem.data = vec(data);
  if (sigma > 0) problem.sigma = vec(Values(data.size(), sigma));
  Options options;
  options.misfit = type;
  return make_misfit(problem, Data(problem), options, "");
}

TEST(Misfits, ValuesAreTheirClosedForms) {
  const Values data = {0, 4, 1};
  const Ref<Vec> y = vec({0.5, 2, 9});
  EXPECT_DOUBLE_EQ(built_in(MisfitType::squares, data, 2)->value(y), (0.0625 + 1 + 16) / 2);
  EXPECT_DOUBLE_EQ(built_in(MisfitType::huber, data, 2)->value(y),
                   (0.0625 + 1) / 2 + 1.345 * (4 - 1.345 / 2));
  EXPECT_DOUBLE_EQ(built_in(MisfitType::lp, data, 2)->value(y), (0.125 + 1 + 8) / 1.5);
  EXPECT_DOUBLE_EQ(built_in(MisfitType::poisson, data)->value(y),
                   0.5 + (-2 + 4 * std::log(2)) + (8 - std::log(9)));
  EXPECT_DOUBLE_EQ(built_in(MisfitType::poisson, data)->value(vec({0, 4, 1})), 0);
  EXPECT_EQ(built_in(MisfitType::poisson, data)->value(vec({1, 0, 9})), INFINITY);
  EXPECT_EQ(built_in(MisfitType::poisson, data)->expected_value(), 1.5);
}

TEST(Misfits, TheDefaultNoiseLevelIsTheMeanUnderGaussianNoise) {
  const Values noise = normal(200000, 1);
  for (const MisfitType type : {MisfitType::squares, MisfitType::huber, MisfitType::lp}) {
    const auto misfit = built_in(type, Values(noise.size()), 1);
    EXPECT_NEAR(misfit->value(vec(noise)) / *misfit->expected_value(), 1, 0.01);
  }
}

TEST(Misfits, DerivativesPassTheCheck) {
  for (const MisfitType type :
       {MisfitType::squares, MisfitType::poisson, MisfitType::huber, MisfitType::lp}) {
    Problem problem;
    problem.model = linear_model(mat(diagonal({1, 1, 1})));
    problem.data = vec({0, 4, 1});
    problem.misfit = built_in(type, {0, 4, 1}, type == MisfitType::poisson ? 0 : 2);
    const DerivativeReport report = check_derivatives(problem, vec({1.5, 2, 9}));
    EXPECT_TRUE(report.passed) << report.culprit;
    EXPECT_EQ(report.tests.back().callback, "misfit.hessian");
  }
}

TEST(Misfits, EachEndsInTheWindowUnderBothUpdates) {
  for (const std::string update : {"coupled", "nested"}) {
    for (const std::string misfit :
         {"huber", "lp", "lp -ivanov_lp_exponent 1.2", "lp -ivanov_lp_exponent 3"}) {
      const Blur blur;
      const Summary summary = solve(
          blur.problem, blur.x,
          std::string("-ivanov_radius_update ").append(update).append(" -ivanov_misfit ").append(misfit));
      EXPECT_TRUE(in_window(summary)) << update << " " << misfit;
      EXPECT_LT(*summary.relative_error, 0.1);
    }
    const Problem image = deblur::make(PETSC_COMM_WORLD, {32, 20});
    EXPECT_TRUE(in_window(
        solve(image, duplicate(image.truth), "-ivanov_misfit poisson -ivanov_radius_update " + update)));
  }
}

TEST(Misfits, PoissonBeatsSquaresAtLowCounts) {
  Problem image = deblur::make(PETSC_COMM_WORLD, {48, 3});
  const Ref<Vec> x = duplicate(image.truth);
  double fewest = 1;
  check(VecMin(image.data, nullptr, &fewest));
  ASSERT_EQ(fewest, 0);
  const Summary poisson = solve(image, x, "-ivanov_misfit poisson");
  ASSERT_TRUE(in_window(poisson));

  // Squares gets its true noise level, both unweighted and weighted by the counts.
  Values sigma = gathered(image.data);
  for (double& entry : sigma) entry = std::sqrt(std::max(entry, 1.0));
  for (const Values& deviations : {Values(sigma.size(), 1), sigma}) {
    image.sigma = duplicate(image.data);
    scatter(deviations, image.sigma);
    image.model.evaluate(image.truth, x);
    Solver solver;
    solver.options.delta = make_misfit(image, Data(image), {}, "")->value(x);
    const Summary squares = solver.solve(image, x);
    EXPECT_TRUE(in_window(squares));
    EXPECT_LT(*poisson.relative_error, 0.9 * *squares.relative_error);
  }
}

TEST(Misfits, HuberBeatsSquaresWithOutliers) {
  Blur blur;
  for (const int i : {7, 29, 44}) blur.data[i] += i % 2 ? 1 : -1;  // 5%, each of 100 deviations.
  blur.problem.data = vec(blur.data);
  const auto error_with = [&](MisfitType type) {
    Solver solver;
    solver.options.misfit = type;
    solver.options.tau = 1.01;
    solver.options.delta = make_misfit(blur.problem, Data(blur.problem), solver.options, "")
                               ->value(vec(times(blur.matrix, blur.truth)));
    const Summary summary = solver.solve(blur.problem, blur.x);
    EXPECT_TRUE(in_window(summary));
    return *summary.relative_error;
  };
  EXPECT_LT(error_with(MisfitType::huber), 0.5 * error_with(MisfitType::squares));
}

TEST(Misfits, ANoiseOptionThatDoesNotFitIsRefused) {
  Blur blur;
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, "-ivanov_misfit huber -ivanov_noise_norm 1"); },
                     "fits only the squares misfit"));
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, "-ivanov_misfit poisson"); }, "sigma does not fit"));
  blur.problem.sigma = nullptr;
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, "-ivanov_misfit poisson"); }, "must be counts"));
}

}  // namespace
