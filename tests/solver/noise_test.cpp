// The noise guard, and the estimate of an unknown noise level.
#include <algorithm>
#include <array>
#include <cmath>
#include <string>
#include <tuple>

#include "diffusion/experiment.hpp"
#include "support/path.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

/// A smooth kernel on the unit square, a smooth truth, and data with 1% of honest Gaussian noise.
struct Kernel {
  Kernel(int kind, std::size_t rows, MPI_Comm on = PETSC_COMM_WORLD)
      : comm(on),
        matrix(table(rows, 30,
                     [&](double i, double j) {
                       const double s = (i + 0.5) / static_cast<double>(rows);
                       const double t = (j + 0.5) / 30;
                       if (kind == 0) return std::exp(-std::pow((s - t) / 0.15, 2));
                       if (kind == 1) return std::pow(0.0625 + (s - t) * (s - t), -1.5);
                       return kind == 2 ? std::exp(-10 * s * t) : 1 / (1 + 25 * (s - t) * (s - t));
                     })),
        svd(matrix),
        truth(table(1, 30, [](double, double j) { return 0.3 + std::sin(M_PI * (j + 0.5) / 30); })[0]),
        clean(times(matrix, truth)),
        sigma(0.01 * std::sqrt(dot(clean, clean) / static_cast<double>(rows))),
        delta(sigma * sigma * static_cast<double>(rows) / 2),
        x(vec(Values(30), comm)) {
    problem.model = linear_model(mat(matrix, comm));
  }

  /// With a `size`, the noise has that many times the expected norm.
  void draw(unsigned seed, double size = 0) {
    data = normal(clean.size(), seed);
    const double factor = size > 0 ? size * std::sqrt(2 * delta / dot(data, data)) : sigma;
    for (std::size_t i = 0; i < data.size(); ++i) data[i] = clean[i] + factor * data[i];
    problem.data = vec(data, comm);
  }
  Summary run(const std::string& options = "") {
    const ScopedOptions scoped(options);
    Solver solver;
    solver.options.delta = delta;
    solver.set_from_options(comm);
    return solver.solve(problem, x);
  }
  double error(const Values& point) const { return distance(point, truth) / std::sqrt(dot(truth, truth)); }

  MPI_Comm comm;
  Dense matrix;
  Svd svd;
  Values truth;
  Values clean;
  Values data;
  double sigma;
  double delta;
  Problem problem;
  Ref<Vec> x;
};

testing::AssertionResult in_own_window(const Summary& summary) {
  if (summary.delta_estimate && *summary.window_lower == *summary.delta_estimate &&
      *summary.misfit > *summary.window_lower && *summary.misfit <= *summary.window_upper) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << summary.message;
}

/// Of the ranks' values together. Each rank has zeros in the others' places.
Values sorted(Values values) {
  MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE, MPI_SUM,
                PETSC_COMM_WORLD);
  std::sort(values.begin(), values.end());
  return values;
}

void expect_no_wild_answer(bool linear, const std::string& options, int draws) {
  long wild_without_guard = 0;
  for (int kind = 0; kind < 4; ++kind) {
    Kernel kernel(kind, std::array{100, 30, 100, 200}[kind], PETSC_COMM_SELF);
    kernel.problem.model.linear = linear;
    Values errors(draws / 4);
    Values unguarded(draws / 4);
    for (int i = rank(); i < draws / 4; i += ranks()) {
      kernel.draw(10000 * kind + i);
      const Summary summary = kernel.run(options);
      EXPECT_TRUE(summary.converged) << kind << " " << i << " " << summary.message;
      errors[i] = kernel.error(gathered(kernel.x));
      const Path path(kernel.svd, kernel.data);
      unguarded[i] = kernel.error(path.point(path.multiplier_for_misfit(1.05 * kernel.delta)));
    }
    errors = sorted(errors);
    unguarded = sorted(unguarded);
    EXPECT_LT(errors.back(), 1) << kind << " " << linear << options;
    // The nested rule ends anywhere in the window, and so is not held to its middle.
    if (options.empty()) EXPECT_LE(errors[errors.size() / 2], 1.001 * unguarded[errors.size() / 2]) << kind;
    wild_without_guard +=
        std::count_if(unguarded.begin(), unguarded.end(), [](double error) { return error > 1; });
  }
  EXPECT_GT(wild_without_guard, draws / 25);
}

TEST(Noise, HonestNoiseNeverGivesAWildAnswer) { expect_no_wild_answer(true, "", 2000); }

TEST(Noise, NorDoesItForAModelThatMayBeNonlinearOrUnderTheNestedRule) {
  const int draws = support::draws(160);
  expect_no_wild_answer(false, "", draws);
  expect_no_wild_answer(true, "-ivanov_radius_update nested", draws);
  expect_no_wild_answer(false, "-ivanov_radius_update nested", draws);
}

/// Whether the model promises to be linear, and the options for the rule.
class Guarded : public testing::TestWithParam<std::tuple<bool, std::string>> {
 protected:
  Guarded() { kernel.problem.model.linear = std::get<0>(GetParam()); }
  Summary run(const std::string& options = "") { return kernel.run(std::get<1>(GetParam()) + " " + options); }
  double level_shown() const {
    const Path path(kernel.svd, kernel.data);
    return path.shown(path.likeliest(0));
  }
  Kernel kernel{0, 100};
};
INSTANTIATE_TEST_SUITE_P(Noise, Guarded,
                         testing::Combine(testing::Bool(),
                                          testing::Values("", "-ivanov_radius_update nested")));

TEST_P(Guarded, AWindowThatIsBarelyReachableIsMetFromAbove) {
  Problem problem;
  problem.model = linear_model(mat({{1, 0}, {0, 1e-4}, {0, 0}}));
  problem.model.linear = std::get<0>(GetParam());
  problem.data = vec({100, 0.1, 1.03});
  const Ref<Vec> x = vec({0, 0});
  const Summary summary = solve(problem, x, std::get<1>(GetParam()) + " -ivanov_noise_norm 1");
  EXPECT_TRUE(in_window(summary));
  EXPECT_FALSE(summary.delta_estimate);
  EXPECT_LT(distance(gathered(x), {99.9, 0}), 0.15);
}

TEST_P(Guarded, AHighDrawMovesTheWindowToWhatTheDataShow) {
  kernel.draw(1, 1.2);
  const Summary summary = run();
  EXPECT_EQ(summary.reason, Reason::noise_estimated);
  EXPECT_TRUE(summary.converged);
  ASSERT_TRUE(in_own_window(summary));
  EXPECT_EQ(*summary.delta, kernel.delta);
  EXPECT_NEAR(*summary.delta_estimate, level_shown(), 0.02 * level_shown());
  EXPECT_LT(kernel.error(gathered(kernel.x)), 0.1);

  const Summary unguarded = run("-ivanov_noise_guard false");
  EXPECT_FALSE(unguarded.delta_estimate);
  EXPECT_GT(kernel.error(gathered(kernel.x)), 1);
}

TEST_P(Guarded, AnUnreachableLevelGivesARegularisedAnswerAndTheDeviation) {
  kernel.draw(2, 3);
  const Summary summary = run();
  EXPECT_EQ(summary.reason, Reason::noise_unreachable);
  EXPECT_FALSE(summary.converged);
  ASSERT_TRUE(in_own_window(summary));
  EXPECT_NEAR(*summary.delta_estimate, level_shown(), 0.02 * level_shown());
  EXPECT_LT(kernel.error(gathered(kernel.x)), 0.15);
  const std::string words = "a deviation sigma of ";
  ASSERT_TRUE(says(summary, words));
  EXPECT_NEAR(std::stod(summary.message.substr(summary.message.find(words) + words.size())), 3 * kernel.sigma,
              0.15 * kernel.sigma);
}

TEST_P(Guarded, AnUnknownLevelIsTheOneThatTheSvdShows) {
  kernel.draw(3);
  const Summary summary = run("-ivanov_estimate_noise");
  EXPECT_EQ(summary.reason, Reason::noise_estimated);
  EXPECT_FALSE(summary.delta);
  ASSERT_TRUE(in_own_window(summary));
  EXPECT_NEAR(*summary.delta_estimate, level_shown(), 0.02 * level_shown());
  EXPECT_LT(kernel.error(gathered(kernel.x)), 0.1);
}

TEST_P(Guarded, AResumedRunKeepsWhatTheGuardFound) {
  const Folder folder;
  kernel.draw(1, 1.2);
  const Summary whole = run();
  const std::string path = folder / "state.h5";
  const Summary first =
      run("-ivanov_checkpoint " + path + " -ivanov_max_it " + std::to_string(std::max(whole.steps - 1, 1)));
  const Summary resumed = run("-ivanov_resume " + path);
  EXPECT_GE(resumed.steps, first.steps);
  EXPECT_EQ(resumed.reason, Reason::noise_estimated);
  EXPECT_NEAR(*resumed.delta_estimate, *whole.delta_estimate, 0.02 * *whole.delta_estimate);
  EXPECT_TRUE(throws([&] { run("-ivanov_estimate_noise -ivanov_resume " + path); }, "another problem"));
}

TEST(Noise, TheGuardCostsALinearProblemNoProducts) {
  Kernel kernel(0, 100);
  kernel.draw(4, 1);
  const Summary guarded = kernel.run();
  EXPECT_TRUE(in_window(guarded));
  EXPECT_EQ(guarded.counts.products, kernel.run("-ivanov_noise_guard false").counts.products);
  EXPECT_EQ(guarded.counts.forward, 2);
}

TEST(Noise, TheClassicSolverIsGuardedToo) {
  Kernel kernel(0, 100);
  kernel.draw(1, 1.2);
  EXPECT_EQ(kernel.run("-ivanov_trs_type classic").reason, Reason::noise_estimated);
  EXPECT_LT(kernel.error(gathered(kernel.x)), 0.1);
}

// One Krylov space meets each singular value once, however often it is repeated.
TEST(Noise, TheEstimateCountsTheWholeSpectrum) {
  const Dense matrix =
      table(300, 120, [](double i, double j) { return i == j ? std::pow(0.3, std::floor(j / 40)) : 0; });
  Values data = times(matrix, normal(120, 1));
  const Values noise = normal(300, 2);
  for (std::size_t i = 0; i < data.size(); ++i) data[i] += 0.02 * noise[i];
  Problem problem;
  problem.model = linear_model(mat(matrix));
  problem.data = vec(data);
  const Svd svd(matrix);
  const Path path(svd, data);
  const double expected = path.shown(path.likeliest(0));
  EXPECT_NEAR(*solve(problem, vec(Values(120)), "-ivanov_estimate_noise").delta_estimate, expected,
              0.02 * expected);
}

// The bound holds the same entries along the whole path, and the fit spends far more parameters than the
// smallest subspace holds.
TEST(Noise, TheEstimateInABoxCountsTheWholeSpectrumToo) {
  const auto held = [](double j) { return std::lround(j) % 12 == 0; };
  const auto entry = [](double i, double j) { return i == j ? std::pow(0.1, j / 120) : 0; };
  const Dense on_face = table(200, 120, [&](double i, double j) { return held(j) ? 0 : entry(i, j); });
  const Svd svd(on_face);
  Problem problem;
  problem.model = linear_model(mat(table(200, 120, entry)));
  problem.lower = vec(table(1, 120, [&](double, double j) { return held(j) ? 0 : -1e3; })[0]);
  for (unsigned seed = 1; seed <= 3; ++seed) {
    Values data = times(on_face, normal(120, seed));
    const Values noise = normal(200, 10 + seed);
    for (std::size_t i = 0; i < data.size(); ++i)
      data[i] += 0.05 * (held(static_cast<double>(i)) ? -std::abs(noise[i]) : noise[i]);
    problem.data = vec(data);
    const Path path(svd, data);
    for (const std::string cache : {"16", "400"}) {
      const Summary summary =
          solve(problem, vec(Values(120)), "-ivanov_estimate_noise -ivanov_cache_size " + cache);
      EXPECT_EQ(summary.reason, Reason::noise_estimated) << summary.message;
      EXPECT_NEAR(summary.delta_estimate.value_or(0) / path.shown(path.likeliest(0)), 1, 0.2)
          << seed << " " << cache;
    }
  }
}

TEST(Noise, AnEstimateThatWouldInterpolateSaysSo) {
  const Values entries = normal(20 * 60, 1);
  Problem problem;
  problem.model =
      linear_model(mat(table(20, 60, [&](double i, double j) { return entries[std::lround(60 * i + j)]; })));
  problem.data = duplicate(vec(Values(20)));
  problem.model.evaluate(vec(normal(60, 2)), problem.data);
  const Summary summary = solve(problem, vec(Values(60)), "-ivanov_estimate_noise");
  EXPECT_FALSE(summary.converged || summary.delta_estimate);
  EXPECT_TRUE(says(summary, "interpolates")) << summary.message;
}

TEST(Noise, ASignalThatLacksTheFirstDirectionIsNoNoise) {
  const Dense matrix = table(60, 4, [](double i, double j) { return i != j ? 0 : j == 0 ? 1 : 0.02 / j; });
  const Values noise = normal(60, 1);
  Values data = times(matrix, Values{0.3, 50, 50, 50});
  for (std::size_t i = 0; i < data.size(); ++i) data[i] += 0.01 * noise[i];
  Problem problem;
  problem.model = linear_model(mat(matrix));
  problem.model.linear = false;
  problem.data = vec(data);
  const Summary summary = solve(problem, vec(Values(4)), "-ivanov_estimate_noise");
  ASSERT_EQ(summary.reason, Reason::noise_estimated) << summary.message;
  EXPECT_NEAR(*summary.delta_estimate / (1e-4 * dot(noise, noise) / 2), 1, 0.15);
}

TEST(Noise, TheEstimateNeedsTheSquaresMisfitAndNoOtherLevel) {
  const Blur blur;
  EXPECT_TRUE(
      throws([&] { solve(blur.problem, blur.x, "-ivanov_estimate_noise -ivanov_misfit huber"); }, "squares"));
  EXPECT_TRUE(
      throws([&] { solve(blur.problem, blur.x, "-ivanov_estimate_noise -ivanov_lcurve"); }, "only one of"));
}

TEST(Noise, ANonlinearModelShowsItsNoise) {
  const auto [problem, noise_norm] = volterra::make(PETSC_COMM_WORLD, {200, 0.1, 0.1, 0.03});
  const double delta = noise_norm * noise_norm / 2;
  for (const double share : {0.0, 0.58}) {
    Solver solver;
    solver.options.estimate_noise = share == 0;
    if (share > 0) solver.options.delta = share * delta;
    const Summary summary = solver.solve(problem, duplicate(problem.truth));
    EXPECT_EQ(summary.reason, Reason::noise_estimated) << share << summary.message;
    ASSERT_TRUE(in_own_window(summary));
    EXPECT_NEAR(*summary.delta_estimate, delta, 0.15 * delta);
    EXPECT_LT(*summary.relative_error, 0.2);
  }
}

TEST(Noise, LevelsAreGuardedToo) {
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, {2, 16, 2, 2, 0.05});
  const double delta = noise_norm * noise_norm / 2;
  for (const double share : {0.0, 0.05}) {
    Solver solver;
    solver.options.estimate_noise = share == 0;
    if (share > 0) solver.options.delta = share * delta;
    const Summary summary = solver.solve(levels, duplicate(levels.back().truth));
    EXPECT_EQ(summary.reason, share > 0 ? Reason::noise_unreachable : Reason::noise_estimated)
        << summary.message;
    ASSERT_TRUE(in_own_window(summary));
    EXPECT_NEAR(*summary.delta_estimate, delta, 0.15 * delta);
    EXPECT_LT(*summary.relative_error, 0.5);
  }
}

}  // namespace
