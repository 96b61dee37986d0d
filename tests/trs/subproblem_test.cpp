#include <algorithm>
#include <cmath>
#include <string>

#include "support/support.hpp"

namespace {
using namespace support;

struct Case {
  Dense hessian;
  Values gradient;
  double squared_radius = 1;
  Dense metric;
};

struct Answer : SubproblemResult {
  Values x;
};

Answer solve_case(const Case& problem, const SubproblemOptions& options) {
  const Ref<Vec> gradient = vec(problem.gradient);
  const Ref<Vec> x = duplicate(gradient);
  const Metric metric = problem.metric.empty() ? Metric() : Metric{mat(problem.metric), nullptr};
  const SubproblemResult result =
      solve_subproblem(mat(problem.hessian), gradient, problem.squared_radius, x, options, metric);
  return {result, gathered(x)};
}

void expect_optimal(const Case& problem, const Answer& answer) {
  const double optimum =
      optimal_value(problem.hessian, problem.gradient, problem.squared_radius, problem.metric);
  const double value = dot(answer.x, times(problem.hessian, answer.x)) / 2 + dot(answer.x, problem.gradient);
  EXPECT_TRUE(answer.converged);
  EXPECT_NEAR(value, optimum, 1e-8 * std::abs(optimum));
  EXPECT_NEAR(answer.value, value, 1e-10 * std::abs(optimum));
  EXPECT_LE(value - optimum, answer.duality_gap + 1e-11 * std::abs(optimum));
  EXPECT_LE(dot(answer.x, problem.metric.empty() ? answer.x : times(problem.metric, answer.x)),
            problem.squared_radius * (1 + 1e-10));
}

enum class Family { interior, boundary, indefinite, ill_posed, hard, nearly_hard, double_hard, no_gradient };

Dense symmetric_normal(std::size_t n, unsigned seed) {
  const Values entries = normal(n * n, seed);
  const auto size = static_cast<double>(n);
  return table(
      n, n, [&](double i, double j) { return entries[std::lround(std::min(i, j) * size + std::max(i, j))]; });
}

/// H = M U diag(values) U^T M and g = M U weights, for an M-orthonormal U.
Case random_case(Family family, std::size_t n, bool with_metric, unsigned seed) {
  Case problem;
  if (with_metric)
    problem.metric = table(n, n, [](double i, double j) {
      return i == j ? 2.1 + std::fmod(i, 3) : std::abs(i - j) == 1 ? -1 : 0;
    });
  Dense basis = eigenpairs(symmetric_normal(n, seed), problem.metric).second;
  if (with_metric) basis = times(basis, problem.metric);
  Values values = normal(n, seed + 1);
  Values weights = normal(n, seed + 2);
  for (std::size_t i = 0; i < n; ++i) {
    if (family <= Family::boundary) values[i] = 0.1 + std::abs(values[i]);
    if (family == Family::ill_posed) values[i] = std::pow(0.5, i), weights[i] *= std::pow(0.7, i);
    if (family == Family::no_gradient) weights[i] = 0;
  }
  std::sort(values.begin(), values.end(),
            [&](double a, double b) { return family == Family::ill_posed ? a > b : a < b; });
  if (family >= Family::hard) {
    values[0] = std::min(values[0], 0.0) - 0.5;
    weights[0] *= family == Family::nearly_hard ? std::pow(10.0, -3.0 - seed % 9) : 0;
    if (family == Family::double_hard && n > 1) values[1] = values[0], weights[1] = 0;
  }
  problem.hessian = times(transposed(basis), times(diagonal(values), basis));
  problem.gradient = times(transposed(basis), weights);
  const auto size = static_cast<double>(n);
  problem.squared_radius = family == Family::interior    ? 1e3 * size
                           : family >= Family::hard      ? 30 * size
                           : family == Family::ill_posed ? 300
                                                         : 0.05;
  return problem;
}

class Subproblem : public testing::TestWithParam<SubproblemType> {
 protected:
  static SubproblemOptions options() { return {GetParam()}; }
  static Answer solved(const Case& problem) { return solve_case(problem, options()); }
};
INSTANTIATE_TEST_SUITE_P(Trs, Subproblem, testing::Values(SubproblemType::cached, SubproblemType::classic),
                         [](const auto& type) { return type.index == 0 ? "cached" : "classic"; });

TEST_P(Subproblem, MatchesADenseEigendecompositionOnRandomFamilies) {
  const unsigned seeds = ranks() == 1 ? 20 : 5;
  for (int family = 0; family <= static_cast<int>(Family::no_gradient); ++family) {
    for (unsigned seed = 0; seed < seeds; ++seed) {
      SCOPED_TRACE(testing::Message() << "family " << family << ", seed " << seed);
      const std::size_t sizes[] = {1, 2, 7, 30, 70};
      const Case problem =
          random_case(static_cast<Family>(family), sizes[seed % 5], seed % 2, 100 * family + seed);
      const Answer answer = solved(problem);
      expect_optimal(problem, answer);
      if (static_cast<Family>(family) == Family::interior) EXPECT_EQ(answer.kind, SubproblemCase::interior);
      if (static_cast<Family>(family) == Family::hard) EXPECT_EQ(answer.kind, SubproblemCase::hard);
    }
  }
}

TEST_P(Subproblem, SolvesTheHardCasesThatBrokeOthers) {
  Answer answer = solved({diagonal({0, -20, 0}), {1, 0, -1}});
  EXPECT_NEAR(answer.value, -10.05, 1e-8);
  EXPECT_NEAR(answer.multiplier, 20, 1e-6);
  EXPECT_EQ(answer.kind, SubproblemCase::hard);
  EXPECT_TRUE(answer.nonconvex);
  EXPECT_NEAR(solved({diagonal({-2, 1}), {0, 1}}).value, -7.0 / 6, 1e-8);
  const Case easy = {diagonal({-2, 1}), {0.5, 1}};
  answer = solved(easy);
  EXPECT_NEAR(answer.value, -1.642, 5e-4);
  EXPECT_EQ(answer.kind, SubproblemCase::boundary);
  expect_optimal(easy, answer);
}

TEST_P(Subproblem, SurvivesDegenerateInput) {
  Answer answer = solved({diagonal({0, 0, 0}), {0, 0, 0}});
  EXPECT_TRUE(answer.converged);
  EXPECT_EQ(answer.value, 0);
  EXPECT_LE(dot(answer.x, answer.x), 1 + 1e-12);
  answer = solved({diagonal({1, -3, 2}), {0, 0, 0}});
  EXPECT_NEAR(std::abs(answer.x[1]), 1, 1e-8);
  EXPECT_NEAR(solved({{{-1}}, {0.5}}).x[0], -1, 1e-10);
  EXPECT_NEAR(solved({diagonal({0, 0}), {3, 4}}).value, -5, 1e-8);
  answer = solved({diagonal({1, 1e-18}), {1e-16, 0}});
  EXPECT_TRUE(answer.converged);
  EXPECT_LE(dot(answer.x, answer.x), 1 + 1e-12);
}

TEST_P(Subproblem, GivesTheSamePointAtAnyScale) {
  const Case problem = random_case(Family::indefinite, 20, false, 5);
  const Values expected = solved(problem).x;
  for (const double scale : {1e-14, 1e14}) {
    const Dense factor = diagonal(Values(20, scale));
    EXPECT_LT(distance(solved({times(factor, problem.hessian), times(factor, problem.gradient),
                               problem.squared_radius})
                           .x,
                       expected),
              1e-8);
  }
}

TEST_P(Subproblem, GoesOnWhenTheKrylovSpaceBreaksDown) {
  const Dense block = symmetric_normal(8, 3);
  Case problem = {table(50, 50,
                        [&](double i, double j) {
                          return std::max(i, j) < 8 ? block[std::lround(i)][std::lround(j)] : 0;
                        }),
                  normal(50, 4)};
  expect_optimal(problem, solved(problem));
  std::fill(problem.gradient.begin() + 8, problem.gradient.end(), 0);
  expect_optimal(problem, solved(problem));
}

TEST_P(Subproblem, EndsOnTheLowestEigenvectorOfD) {
  const Case problem = random_case(Family::indefinite, 30, true, 8);
  const Answer answer = solved(problem);
  Dense bordered = diagonal(Values(31, 1));
  Dense metric = bordered;
  bordered[0][0] = -dot(problem.gradient, answer.x) - answer.multiplier;
  for (int i = 0; i < 30; ++i) {
    bordered[0][i + 1] = bordered[i + 1][0] = problem.gradient[i];
    std::copy_n(problem.hessian[i].begin(), 30, bordered[i + 1].begin() + 1);
    std::copy_n(problem.metric[i].begin(), 30, metric[i + 1].begin() + 1);
  }
  const auto [values, vectors] = eigenpairs(bordered, metric);
  EXPECT_NEAR(values[0], -answer.multiplier, 1e-7 * answer.multiplier);
  for (int i = 0; i < 30; ++i) EXPECT_NEAR(vectors[0][i + 1] / vectors[0][0], answer.x[i], 1e-7);
  EXPECT_GT(answer.eigensolves, 0);
}

TEST_P(Subproblem, PassesOptionsToTheEigensolver) {
  const Case problem = random_case(Family::indefinite, 70, false, 9);
  const Answer usual = solved(problem);
  const ScopedOptions options("-ivanov_eps_ncv 20");
  const Answer answer = solved(problem);
  expect_optimal(problem, answer);
  EXPECT_NE(answer.products, usual.products);
}

TEST_P(Subproblem, AnotherEigensolverWorksOrSaysWhatItNeeds) {
  const Case problem = random_case(Family::indefinite, 30, false, 9);
  for (const std::string type : {"lobpcg", "gd", "lanczos", "power"}) {
    const ScopedOptions options("-ivanov_eps_type " + type);
    try {
      expect_optimal(problem, solved(problem));
    } catch (const InputError& error) {
      EXPECT_NE(std::string(error.what()).find("the eigensolver " + type + " cannot run"), std::string::npos)
          << error.what();
    }
  }
}

TEST_P(Subproblem, NeverCallsAnUnfinishedSolveConverged) {
  SubproblemOptions few = options();
  few.max_products = 3;
  const Answer answer = solve_case(random_case(Family::ill_posed, 70, false, 1), few);
  EXPECT_FALSE(answer.converged);
  EXPECT_LE(dot(answer.x, answer.x), 300 * (1 + 1e-12));
}

TEST(Trs, ASmallCacheRestartsAndStillConverges) {
  SubproblemOptions options;
  options.cache_size = 16;
  for (const Family family : {Family::interior, Family::ill_posed, Family::hard, Family::nearly_hard}) {
    const Case problem = random_case(family, 70, family != Family::hard, 11);
    const Answer answer = solve_case(problem, options);
    expect_optimal(problem, answer);
    EXPECT_GT(answer.restarts, 0);
  }
}

/// The steps that Lanczos with full reorthogonalisation takes to solve (H + lambda) x = -g to the same
/// residual.
int lanczos_steps(const Values& curvature, const Values& gradient, double multiplier, double tolerance) {
  Dense basis;
  Values next = gradient;
  double residual = 1;
  double pivot = INFINITY;
  while (true) {
    const double beta = std::sqrt(dot(next, next));
    residual *= basis.empty() ? beta : beta / pivot;
    if (residual <= tolerance) return static_cast<int>(basis.size());
    for (double& entry : next) entry /= beta;
    basis.push_back(next);
    for (std::size_t i = 0; i < next.size(); ++i) next[i] *= curvature[i];
    pivot = dot(next, basis.back()) + multiplier - beta * beta / pivot;
    for (int pass = 0; pass < 2; ++pass) {
      const Values inside = times(transposed(basis), times(basis, next));
      for (std::size_t i = 0; i < next.size(); ++i) next[i] -= inside[i];
    }
  }
}

TEST(Trs, CachedCostsAboutOneLanczosRun) {
  for (const double decay : {1.0, 2.0, 4.0}) {
    for (const double rtol : {1e-2, 1e-6}) {
      const Values curvature = table(1, 400, [&](double, double i) { return std::pow(i + 1, -decay); })[0];
      Values gradient = normal(400, 2);
      for (int i = 0; i < 400; ++i) gradient[i] *= curvature[i] / (i + 1) + 1e-3 * std::sqrt(curvature[i]);
      SubproblemOptions options;
      options.rtol = rtol;
      options.semidefinite = true;
      double squared_radius = 0;  // That of lambda = 1e-4.
      for (int i = 0; i < 400; ++i) squared_radius += std::pow(gradient[i] / (curvature[i] + 1e-4), 2);
      const Answer answer = solve_case({diagonal(curvature), gradient, squared_radius}, options);
      ASSERT_TRUE(answer.converged);
      ASSERT_GT(answer.multiplier, 0);
      const int steps = lanczos_steps(curvature, gradient, answer.multiplier,
                                      rtol * answer.multiplier * std::sqrt(squared_radius));
      EXPECT_LE(answer.products, 1.3 * steps + 5) << "decay " << decay << ", rtol " << rtol;
    }
  }
}

TEST(Trs, RefusesBadInput) {
  EXPECT_TRUE(throws([] { solve_case({diagonal({1, 2}), {1, 2, 3}}, {}); }, "2 x 2, but the gradient has 3"));
  EXPECT_TRUE(throws([] { solve_case({diagonal({1, 2}), {1, NAN}}, {}); }, "entry 2 is nan"));
  EXPECT_TRUE(throws([] { solve_case({diagonal({1, NAN}), {1, 1}}, {}); }, "NaN"));
  EXPECT_TRUE(throws([] { solve_case({diagonal({1, 2}), {1, 1}, -1}, {}); }, "must be positive"));
  EXPECT_TRUE(throws(
      [] {
        solve_case({diagonal({1, 2}), {1, 1}, 1, {{1, 2}, {2, 1}}}, {});
      },
      "not positive definite"));
  EXPECT_TRUE(throws(
      [] {
        solve_case({diagonal({1, 2}), {1, 1}, 1, {{1, 0.5}, {0, 1}}}, {});
      },
      "not symmetric"));
}

}  // namespace
