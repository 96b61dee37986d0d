// Missing data and correlated noise, against dense solves.
#include <cmath>
#include <string>
#include <vector>

#include "support/dense.hpp"

namespace {
using namespace support;

template <class Row>
std::vector<Row> without(std::vector<Row> rows, const std::vector<long>& descending) {
  for (const long index : descending) rows.erase(rows.begin() + index);
  return rows;
}

/// Noise of deviation 0.01, whose correlation falls by 0.7 from each datum to the next.
struct Drifting : Blur {
  Drifting() {
    Values noise = normal(60, 5);
    for (std::size_t i = 1; i < noise.size(); ++i) noise[i] = 0.7 * noise[i - 1] + std::sqrt(0.51) * noise[i];
    problem.data = vec(data = plus(times(matrix, truth), 0.01, noise));
    problem.sigma = nullptr;
  }
  double error(const Summary& summary, const std::vector<long>& missing) const {
    const Dense kept = without(matrix, missing);
    const Dense adjoint =
        times(transposed(kept), inverse(without(transposed(without(covariance, missing)), missing)));
    return relative_distance(gathered(x),
                             solved(plus(times(adjoint, kept), *summary.lambda, diagonal(Values(40, 1))),
                                    times(adjoint, without(data, missing))));
  }
  Dense covariance = table(60, 60, [](double i, double j) { return 1e-4 * std::pow(0.7, std::abs(i - j)); });
};

TEST(Data, AnInfiniteSigmaLeavesADatumOut) {
  Problem problem;
  problem.model = linear_model(mat(diagonal({1, 1, 1})));
  problem.data = vec({1, 5, 1});
  problem.sigma = vec({0.1, INFINITY, 0.1});
  const Ref<Vec> x = vec({0, 0, 0});
  const Summary summary = solve(problem, x, "-ivanov_aim middle");
  ASSERT_TRUE(in_window(summary));
  EXPECT_EQ(summary.delta, 1);
  EXPECT_EQ(summary.data_left_out, 1);
  EXPECT_EQ(summary.sigma, 0.1);
  const double kept = 1 - 0.1 * std::sqrt(1.05);
  EXPECT_LT(distance(gathered(x), {kept, 0, kept}), 1e-6);
  problem.sigma = vec(Values(3, INFINITY));
  EXPECT_TRUE(throws([&] { solve(problem, x, ""); }, "all 3 data are missing"));
  problem.sigma = vec({1, -HUGE_VAL, 1});
  EXPECT_TRUE(throws([&] { solve(problem, x, ""); }, "entry 2"));
}

TEST(Data, ASkippedDatumIsAsIfItWereNotThere) {
  for (const std::string options :
       {"", "-ivanov_estimate_noise", "-ivanov_misfit huber", "-ivanov_noise_relative 0.01"}) {
    Blur blur;
    Problem fewer;
    fewer.model = linear_model(mat(without(blur.matrix, {59, 7, 0})));
    fewer.data = vec(without(blur.data, {59, 7, 0}));
    fewer.sigma = vec(Values(57, 0.01));
    const Summary expected = solve(fewer, blur.x, options + " -ivanov_rtol 1e-6");
    const Values solution = gathered(blur.x);
    blur.data[0] = blur.data[7] = blur.data[59] = NAN;
    blur.problem.data = vec(blur.data);
    EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, options); }, "the data must be finite"));
    blur.problem.skip_missing = true;
    const Summary summary = solve(blur.problem, blur.x, options + " -ivanov_rtol 1e-6");
    ASSERT_TRUE(summary.converged) << options;
    EXPECT_EQ(summary.data_left_out, 3);
    EXPECT_NEAR(*summary.window_lower / *expected.window_lower, 1, 1e-3) << options;
    EXPECT_LT(relative_distance(gathered(blur.x), solution), 1e-4) << options;
  }
}

TEST(Data, CorrelatedNoiseGivesTheDenseAnswerInEachForm) {
  for (const std::vector<long>& missing : {std::vector<long>(), {41, 40, 2}}) {
    for (const int form : {0, 1, 2, 3}) {
      Drifting blur;
      const Ref<Mat> matrix = mat(form < 2 ? blur.covariance : inverse(blur.covariance));
      (form < 2 ? blur.problem.covariance : blur.problem.precision) = form % 2 ? as_shell(matrix) : matrix;
      Values data = blur.data;
      for (const long index : missing) data[index] = NAN;
      blur.problem.data = vec(data);
      blur.problem.skip_missing = true;
      const Summary summary = solve(blur.problem, blur.x, "-ivanov_rtol 1e-7");
      ASSERT_TRUE(summary.converged) << form << summary.message;
      EXPECT_EQ(summary.delta, static_cast<double>(60 - missing.size()) / 2);
      EXPECT_LT(blur.error(summary, missing), 1e-6) << form;
    }
  }
}

TEST(Data, TheGuardSeesCorrelatedNoiseAsTheWhitenedOne) {
  Drifting blur;
  auto [values, vectors] = eigenpairs(blur.covariance);
  for (std::size_t i = 0; i < values.size(); ++i)
    vectors[i] = plus(Values(60), 1 / std::sqrt(values[i]), vectors[i]);
  Problem white;
  white.model = linear_model(mat(times(vectors, blur.matrix)));
  white.data = vec(times(vectors, blur.data));
  blur.problem.covariance = mat(blur.covariance);
  EXPECT_NEAR(solve(blur.problem, blur.x, "-ivanov_estimate_noise").delta_estimate.value_or(0) /
                  solve(white, blur.x, "-ivanov_estimate_noise").delta_estimate.value_or(0),
              1, 0.01);
}

TEST(Data, ACovarianceThatIsNotDefiniteIsRefusedByName) {
  Drifting blur;
  for (const double excess : {0.0, 1e-7, 0.5}) {
    const Ref<Mat> centring =
        mat(table(60, 60, [=](double i, double j) { return (i == j) - (1 + excess) / 60; }));
    for (const Ref<Mat>& covariance : {centring, as_shell(centring)}) {
      blur.problem.covariance = covariance;
      EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, ""); }, "the covariance is not positive definite"))
          << excess;
    }
  }
  blur.problem.covariance = mat(blur.covariance);
  EXPECT_TRUE(
      throws([&] { solve(blur.problem, blur.x, "-ivanov_misfit huber"); }, "only -ivanov_misfit squares"));
  blur.problem.sigma = vec(Values(60, 1));
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, ""); }, "takes the place of sigma"));
}

}  // namespace
