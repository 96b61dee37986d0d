// The library as a guest in an MPI program.
#include <cmath>
#include <stdexcept>
#include <string>
#include <tuple>

#include "support/support.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

TEST(Host, TwoUnknownsOnAnyRanksGiveTheSerialAnswer) {
  const auto solve_on = [](MPI_Comm comm, const std::string& options) {
    Problem problem;
    problem.model = linear_model(mat({{1, 2}, {3, -1}}, comm));
    problem.data = vec({4, 1}, comm);
    problem.metric.matrix = mat({{2, 1}, {1, 3}}, comm);
    const Ref<Vec> x = vec({0, 0}, comm);
    EXPECT_TRUE(in_window(solve(problem, x, "-ivanov_delta 0.1 -ivanov_certify " + options)));
    return gathered(x);
  };
  for (const std::string options : {"", "-ivanov_trs_type classic"}) {
    EXPECT_LT(distance(solve_on(PETSC_COMM_WORLD, options), solve_on(PETSC_COMM_SELF, options)), 1e-9);
  }
}

TEST(Host, AMetricWorksWithDefaultOptionsInAnyForm) {
  Blur blur;
  const Ref<Mat> sparse = mat(table(40, 40, [](double i, double j) {
    return i == j ? 21 : std::abs(i - j) == 1 ? -10 : 0;
  }));
  Ref<Mat> dense;
  check(MatConvert(sparse, MATDENSE, MAT_INITIAL_MATRIX, dense.out()));
  const Ref<Mat> shell =
      shell_matrix(blur.x, blur.x, [&](Vec in, Vec out) { check(MatMult(sparse, in, out)); });
  Values expected;
  for (const Ref<Mat>& matrix : {sparse, dense, shell}) {
    blur.problem.metric.matrix = matrix;
    EXPECT_TRUE(in_window(solve(blur.problem, blur.x, "-ivanov_rtol 1e-8")));
    if (expected.empty()) expected = gathered(blur.x);
    EXPECT_LT(distance(gathered(blur.x), expected), 1e-6);
  }
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, "-ivanov_metric_ksp_max_it 1"); }, "DIVERGED_ITS"));
}

TEST(Host, AnExceptionOnOneRankReachesAll) {
  const Problem right = volterra::make(PETSC_COMM_WORLD, {}).problem;
  const Ref<Vec> x = duplicate(right.truth);
  int calls = 0;
  const auto failing = [&](const auto& callback) {
    return [&calls, callback](auto... arguments) {
      callback(arguments...);
      if (++calls == 4 && rank() == ranks() - 1) throw std::domain_error("the mesh is tangled");
      return true;
    };
  };
  for (const std::string type : {"cached", "classic"}) {
    for (int which = 0; which < 4; ++which) {
      Problem problem = right;
      if (which == 0) problem.model.evaluate = failing(right.model.evaluate);
      if (which == 1) problem.model.product = failing(right.model.product);
      if (which == 2) problem.model.transpose = failing(right.model.transpose);
      if (which == 3) problem.model.second_order = failing(right.model.second_order);
      calls = 0;
      EXPECT_TRUE(throws([&] { solve(problem, x, "-ivanov_noise_relative 0.01 -ivanov_trs_type " + type); },
                         "the mesh is tangled"));
      EXPECT_EQ(gathered(x), Values(100));
    }
  }
  EXPECT_TRUE(in_window(solve(right, x, "-ivanov_noise_relative 0.01")));
}

TEST(Host, AShellThatFailsOnOneRankIsAnErrorOnAll) {
  Blur blur;
  blur.problem.model = linear_model(shell_matrix(blur.problem.data, blur.x, [](Vec, Vec) {
    if (rank() == 0) throw std::domain_error("no such cell");
  }));
  EXPECT_TRUE(throws([&] { solve(blur.problem, blur.x, ""); }, "no such cell"));
}

TEST(Host, AnExceptionInAShellKeepsItsType) {
  Blur blur;
  const Ref<Mat> matrix = mat(blur.matrix);
  for (const std::string type : {"cached", "classic"}) {
    int calls = 0;
    blur.problem.model = linear_model(shell_matrix(
        blur.problem.data, blur.x,
        [&](Vec in, Vec out) {
          if (++calls == 5) throw std::domain_error("no such cell");
          check(MatMult(matrix, in, out));
        },
        [&](Vec in, Vec out) { check(MatMultTranspose(matrix, in, out)); }));
    EXPECT_THROW(solve(blur.problem, blur.x, "-ivanov_trs_type " + type), std::domain_error);
  }
}

TEST(Host, ASlowMetricGetsAWarningThatSaysWhatToGive) {
  constexpr int n = 400;
  const Ref<Mat> root = mat(table(n, n, [](double i, double j) {
    return i == j ? 2.01 : std::abs(i - j) == 1 ? -1 : 0;
  }));
  const Ref<Vec> x = vec(Values(n));
  Problem problem;
  problem.model = linear_model(mat(table(5, n, [](double i, double j) { return j == 70 * i + 30; })));
  problem.data = vec({1, 2, 3, 2, 1});
  problem.metric.matrix = shell_matrix(x, x, [root, work = duplicate(x)](Vec in, Vec out) {
    check(MatMult(root, in, work));
    check(MatMult(root, work, out));
  });
  const Summary slow = solve(problem, x, "-ivanov_noise_norm 0.1");
  EXPECT_TRUE(in_window(slow) && says(slow, "Metric::solver")) << slow.message;
  problem.metric.matrix = root;
  EXPECT_FALSE(says(solve(problem, x, "-ivanov_noise_norm 0.1"), "Metric::solver"));
}

TEST(Host, TwoSolversRunOnSplitCommunicatorsWithTheirOwnPrefixes) {
  const ScopedOptions options("-even_ivanov_rho 2 -odd_ivanov_rho 5");
  MPI_Comm half = MPI_COMM_NULL;
  MPI_Comm_split(PETSC_COMM_WORLD, rank() % 2, 0, &half);
  {
    const Blur blur(1e-2, 1 + rank() % 2, half);
    Solver solver;
    solver.prefix = rank() % 2 ? "odd_" : "even_";
    solver.set_from_options(half);
    EXPECT_TRUE(solver.solve(blur.problem, blur.x).converged);
    EXPECT_NEAR(dot(gathered(blur.x), gathered(blur.x)), rank() % 2 ? 5 : 2, 1e-10);
  }
  MPI_Comm_free(&half);
}

TEST(Host, ASolverIsReusedForNewDataWithAWarmStart) {
  volterra::Settings settings;
  Solver solver;
  solver.options.noise_relative = 0.01;
  const Problem first = volterra::make(PETSC_COMM_WORLD, settings).problem;
  const Ref<Vec> x = duplicate(first.truth);
  ASSERT_TRUE(solver.solve(first, x).converged);
  settings.amplitude *= 1.02;
  const Problem second = volterra::make(PETSC_COMM_WORLD, settings).problem;
  const Summary warm = solver.solve_from(second, x);
  const Ref<Vec> fit = duplicate(second.data);
  second.model.evaluate(x, fit);
  EXPECT_EQ(gathered(solver.prediction()), gathered(fit));
  const Summary cold = solver.solve(second, x);
  EXPECT_TRUE(in_window(warm));
  EXPECT_LT(warm.counts.products, cold.counts.products);
  EXPECT_NEAR(*warm.rho, *cold.rho, 1e-3 * *cold.rho);
  EXPECT_EQ(solver.solve_from(second, x).steps, 0);
}

TEST(Host, OneRankCanStopTheRun) {
  const Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  const Ref<Vec> x = duplicate(problem.truth);
  Solver solver;
  solver.options.noise_relative = 0.01;
  Values seen;
  solver.on_step = [&](const Step& step, Vec point) {
    seen = gathered(point);
    return step.step < 2 || rank() > 0;
  };
  const Summary summary = solver.solve(problem, x);
  EXPECT_EQ(summary.reason, Reason::stopped);
  EXPECT_EQ(summary.steps, 2);
  EXPECT_EQ(gathered(x), seen);

  solver.on_step = nullptr;
  solver.interrupt = [polls = 0]() mutable { return ++polls > 20 && rank() == ranks() - 1; };
  EXPECT_EQ(solver.solve(problem, x).reason, Reason::interrupted);
}

TEST(Host, CountsAreTheCallsThatReachedTheModel) {
  Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  Counts calls;
  const auto counted = [](const auto& callback, long& count) {
    return [callback, &count](auto... arguments) {
      ++count;
      return callback(arguments...);
    };
  };
  Model& model = problem.model;
  model = {counted(model.evaluate, calls.forward),
           {},
           counted(model.product, calls.jacobian),
           counted(model.transpose, calls.adjoint),
           counted(model.second_order, calls.hessian)};
  const Counts counts =
      solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 0.01 -ivanov_certify").counts;
  EXPECT_EQ(std::tuple(counts.forward, counts.jacobian, counts.adjoint, counts.hessian),
            std::tuple(calls.forward, calls.jacobian, calls.adjoint, calls.hessian));
}

TEST(Host, AResumedRunEndsAsTheWholeOneDoes) {
  const Folder folder;
  const Problem problem = volterra::make(PETSC_COMM_WORLD, {100, 0.1, 0.1}).problem;
  const Ref<Vec> x = duplicate(problem.truth);
  for (const std::string rule :
       {"-ivanov_noise_relative 0.01", "-ivanov_noise_relative 0.01 -ivanov_radius_update nested",
        "-ivanov_rho 0.004", "-ivanov_lcurve"}) {
    const Summary whole = solve(problem, x, rule);
    EXPECT_EQ(solve(problem, x, rule + " -ivanov_max_it 2 -ivanov_checkpoint " + folder / "c.h5").steps, 2);
    const Summary resumed = solve(
        problem, x, rule + " -ivanov_resume " + folder / "c.h5" + " -ivanov_summary " + folder / "s.json");
    EXPECT_TRUE(resumed.converged) << rule;
    EXPECT_NEAR(resumed.steps, whole.steps, 1 + whole.steps / 20.0) << rule;
    EXPECT_NEAR(*resumed.misfit, *whole.misfit, 0.02 * *whole.misfit) << rule;
    const Summary stored = read_summary(PETSC_COMM_WORLD, folder / "s.json");
    EXPECT_EQ(
        std::tuple(stored.reason, stored.misfit, stored.history.size(), stored.counts.products),
        std::tuple(resumed.reason, resumed.misfit, resumed.steps + std::size_t{1}, resumed.counts.products));
  }
}

}  // namespace
