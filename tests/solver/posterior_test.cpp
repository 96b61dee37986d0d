// Error bars, against the dense inverse.
#include <algorithm>
#include <cmath>
#include <vector>

#include "support/dense.hpp"

namespace {
using namespace support;

Values deviations_of(const Dense& precision, double scale) {
  const auto [values, vectors] = eigenpairs(precision);
  Values deviations(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    for (std::size_t j = 0; j < values.size(); ++j)
      deviations[i] += vectors[j][i] * vectors[j][i] / values[j];
    deviations[i] = scale * std::sqrt(deviations[i]);
  }
  return deviations;
}

Values dense_deviations(const Blur& blur, const Summary& summary, const Dense& metric) {
  return deviations_of(Normal(blur.matrix, blur.data, 0.01, *summary.lambda, metric).hessian, 0.01);
}

Solver with_bars() {
  Solver solver;
  solver.options.error_bars = true;
  return solver;
}

TEST(Posterior, TheDeviationIsTheDenseOneForEachMetric) {
  for (const int kind : {0, 1, 2, 3}) {
    Blur blur;
    const Dense metric = kind == 0 ? diagonal(Values(40, 1)) : roughness(40, 1, kind == 2 ? 0 : 0.05);
    blur.problem.metric.matrix = kind == 2 ? with_null_space(metric, true) : mat(metric);
    if (kind == 3) blur.problem.lower = vec(Values(40, -0.29));
    Solver solver = with_bars();
    const Summary summary = solver.solve(blur.problem, blur.x);
    const Values expected = dense_deviations(blur, summary, metric);
    EXPECT_LT(relative_distance(gathered(solver.posterior().deviation()), expected), 0.05) << kind;
    const Posterior cold(blur.problem, blur.x, summary);
    EXPECT_LT(relative_distance(gathered(cold.deviation()), expected), 0.05) << kind;
    if (kind != 2) EXPECT_LT(summary.error_bar_counts->products, cold.counts().products / 2) << kind;
  }
}

TEST(Posterior, WithoutSigmaTheNoiseLevelOrTheMisfitGivesTheScale) {
  Blur blur;
  Solver solver = with_bars();
  const Summary stated = solver.solve(blur.problem, blur.x);
  const Values expected = dense_deviations(blur, stated, diagonal(Values(40, 1)));
  blur.problem.sigma = nullptr;
  solver.options.noise_norm = 0.01 * std::sqrt(60);
  solver.solve(blur.problem, blur.x);
  EXPECT_LT(relative_distance(gathered(solver.posterior().deviation()), expected), 0.05);
  solver.options.noise_norm.reset();
  solver.options.rho = stated.rho;
  solver.solve(blur.problem, blur.x);
  const double spent = 40 - *stated.lambda * dot(expected, expected);
  const double scale = std::sqrt(2 * *stated.misfit / (60 - spent));
  EXPECT_LT(relative_distance(gathered(solver.posterior().deviation()), plus(Values(40), scale, expected)),
            0.05);
}

TEST(Posterior, AFitInsideItsBallHasTheClassicalErrors) {
  // For the line a + b t at t = -1, 0, 1, they are sigma over the roots of 3 and 2.
  Problem problem;
  problem.model = linear_model(mat({{1, -1e6}, {1, 0}, {1, 1e6}}));
  problem.data = vec({1, 2.5, 3});
  problem.sigma = vec(Values(3, 0.5));
  Solver solver = with_bars();
  solver.options.rho = 1e4;
  EXPECT_EQ(solver.solve(problem, vec({0, 0})).reason, Reason::interior);
  const Values found = gathered(solver.posterior().deviation());
  EXPECT_NEAR(found[0], 0.5 / std::sqrt(3), 1e-6);
  EXPECT_NEAR(found[1] * 1e6, 0.5 / std::sqrt(2), 1e-3);
}

TEST(Posterior, DirectionsAreThePencilsEigenpairs) {
  for (const double shift : {0.05, 0.0}) {
    Blur blur;
    const Dense metric = roughness(40, 1, shift);
    blur.problem.metric.matrix = shift > 0 ? mat(metric) : with_null_space(metric, true);
    Solver solver = with_bars();
    const Summary summary = solver.solve(blur.problem, blur.x);
    const double weight = 1e-4 * *summary.lambda;
    const auto [inverses, vectors] =
        eigenpairs(metric, Normal(blur.matrix, blur.data, 0.01, *summary.lambda, metric).hessian);
    const std::vector<Direction> found = solver.posterior().directions();
    ASSERT_EQ(found.size(),
              std::count_if(inverses.begin(), inverses.end(), [=](double v) { return v < 0.5 / weight; }));
    EXPECT_EQ(std::isinf(found[0].eigenvalue), shift == 0);
    for (std::size_t j = shift > 0 ? 0 : 1; j < found.size(); ++j) {
      EXPECT_NEAR(found[j].eigenvalue / (1e4 * (1 / inverses[j] - weight)), 1, 0.01);
      EXPECT_NEAR(
          std::abs(dot(gathered(found[j].vector), times(metric, vectors[j]))) / std::sqrt(inverses[j]), 1,
          0.01);
    }
  }
}

TEST(Posterior, SamplesHaveTheCovariance) {
  Blur blur;
  const Dense metric = roughness(40, 1, 0.05);
  blur.problem.metric.matrix = mat(metric);
  check(PetscOptionsSetValue(nullptr, "-ivanov_metric_pc_type", "redundant"));
  Solver solver = with_bars();
  const Summary summary = solver.solve(blur.problem, blur.x);
  check(PetscOptionsClearValue(nullptr, "-ivanov_metric_pc_type"));
  const Dense precision = Normal(blur.matrix, blur.data, 0.01, *summary.lambda, metric).hessian;
  const int draws = 200;
  double squares = 0;
  Values variance(40);
  for (int seed = 0; seed < draws; ++seed) {
    const Values offset = plus(gathered(solver.posterior().sample(seed)), -1, gathered(blur.x));
    squares += 1e4 * dot(offset, times(precision, offset)) / draws;
    for (std::size_t i = 0; i < 40; ++i) variance[i] += offset[i] * offset[i] / draws;
  }
  for (double& entry : variance) entry = std::sqrt(entry);
  EXPECT_NEAR(squares, 40, 4 * std::sqrt(80.0 / draws));
  EXPECT_LT(relative_distance(variance, deviations_of(precision, 0.01)), 2 / std::sqrt(2.0 * draws));
}

TEST(Posterior, SamplingServesALargeMetricAndAFullCache) {
  constexpr std::size_t order = 350;  // A smaller problem outgrows its cache.
  const Dense metric = roughness(order, 1, 0.3);
  for (const std::size_t rows : {10, 50}) {
    const Dense matrix = table(rows, order, [](double i, double j) { return j == 3 * i; });
    Problem problem;
    problem.model = linear_model(mat(matrix));
    problem.data = vec(normal(rows, 1));
    problem.sigma = vec(Values(rows, 0.3));
    problem.metric.matrix = mat(metric);
    Solver solver = with_bars();
    solver.options.cache_size = 24;
    const Summary summary = solver.solve(problem, vec(Values(order)));
    const Values expected =
        deviations_of(Normal(matrix, Values(rows), 0.3, *summary.lambda, metric).hessian, 0.3);
    const double error = relative_distance(gathered(solver.posterior().deviation()), expected);
    EXPECT_LT(error, 0.05);
    EXPECT_EQ(summary.error_bar_counts->products > 24, rows == 50);
  }
}

TEST(Posterior, AnObjectiveIsReadAsALogLikelihood) {
  Blur blur;
  const Normal normal(blur.matrix, blur.data, 0.01, 0, diagonal(Values(40, 1)));
  Dense hessian = plus(Dense(40, Values(40)), 1e4, normal.hessian);
  const auto gradient = [&](const Values& x) { return plus(times(hessian, x), -1e4, normal.right_side); };
  Problem problem;
  problem.objective =
      small_objective([&](const Values& x) { return dot(x, plus(gradient(x), -1e4, normal.right_side)) / 2; },
                      gradient, [&](const Values&) { return hessian; });
  Solver solver = with_bars();
  solver.options.rho = 20;
  const Summary summary = solver.solve(problem, blur.x);
  EXPECT_LT(relative_distance(gathered(solver.posterior().deviation()),
                              dense_deviations(blur, summary, diagonal(Values(40, 1)))),
            0.05);
}

// The truth is drawn from the prior that the bars assume, so rho is that of the true multiplier, one.
TEST(Posterior, TwoDeviationsCoverDrawsFromThePrior) {
  Blur blur;
  const int draws = 100;
  const Dense hessian = Normal(blur.matrix, blur.data, 0.01, 1, diagonal(Values(40, 1))).hessian;
  double covered = 0;
  for (int seed = 0; seed < draws; ++seed) {
    const Values truth = normal(40, 100 + seed);
    const Values data = plus(times(blur.matrix, truth), 0.01, normal(60, 500 + seed));
    const Values mean = solved(hessian, times(transposed(blur.matrix), data));
    blur.problem.data = vec(data);
    Solver solver = with_bars();
    solver.options.rho = dot(mean, mean);
    ASSERT_TRUE(solver.solve(blur.problem, blur.x).converged);
    const Values x = gathered(blur.x);
    const Values deviation = gathered(solver.posterior().deviation());
    for (std::size_t i = 0; i < 40; ++i)
      covered += (std::abs(x[i] - truth[i]) <= 2 * deviation[i]) / (40.0 * draws);
  }
  EXPECT_NEAR(covered, 0.954, 0.015);
}

TEST(Posterior, ARunWithoutBarsSaysWhyAndKeepsItsSolution) {
  Blur blur;
  Solver solver;
  solver.solve(blur.problem, blur.x);
  EXPECT_TRUE(throws([&] { solver.posterior(); }, "set Options::error_bars"));
  solver.options.error_bars = true;
  solver.options.delta = 1e9;
  EXPECT_TRUE(solver.solve(blur.problem, blur.x).converged);
  EXPECT_TRUE(throws([&] { solver.posterior(); }, "the prior fits"));
  solver.options.delta.reset();
  solver.options.max_it = 0;
  EXPECT_TRUE(says(solver.solve(blur.problem, blur.x), "no error bars: the run did not reach a minimiser"));
}

}  // namespace
