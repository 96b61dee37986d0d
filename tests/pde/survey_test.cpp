// Sources with sensors and operators of their own, dependent sources, and nonlinear readings.
#include <cmath>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "pde/line.hpp"

namespace {
using namespace support;

const Values somewhere = table(1, 33, [](double, double j) { return std::cos(j / 7); })[0];

/// A linear PDE's state at `somewhere`, by LAPACK.
Values dense_state(const Pde& pde, int source) {
  const Ref<Vec> x = vec(somewhere);
  const auto residual = [&](const Values& u) {
    const Ref<Vec> c = duplicate(x);
    pde.residual({source, vec(u), x}, c);
    return gathered(c);
  };
  Values load = residual(Values(33));
  Dense columns = diagonal(Values(33, 1));
  for (Values& column : columns) {
    column = residual(column);
    for (int i = 0; i < 33; ++i) column[i] -= load[i];
  }
  for (double& entry : load) entry = -entry;
  return tikhonov(transposed(columns), load, 0);
}

/// Sources 0 and 2 share a frequency, and 1 and 3 another. Source s reads every (s + 2)th node.
Pde two_frequencies(const Physics& physics) {
  const Pde plain = line(physics);
  Pde pde = plain;
  Ref<Mat> second;
  check(MatDuplicate(plain.matrix, MAT_COPY_VALUES, second.out()));
  pde.matrices = {plain.matrix, second, plain.matrix, second};
  pde.matrix = pde.observation = nullptr;
  for (int source = 0; source < 4; ++source) {
    pde.observations.push_back(
        mat(table(33 / (source + 2), 33, [=](double i, double j) { return j == (source + 2) * i; })));
  }
  const auto shift = [](const PdePoint& at) { return 30.0 * (at.source % 2); };
  pde.residual = [=](const PdePoint& at, Vec c) {
    plain.residual(at, c), check(VecAXPY(c, shift(at), at.u));
  };
  pde.state_jacobian = [=](const PdePoint& at, Mat matrix) {
    plain.state_jacobian(at, matrix), check(MatShift(matrix, shift(at)));
  };
  return pde;
}

/// Source s is cos(s) times the first of two, plus sin(s) times the second, plus `own` times one of its own.
Pde mixed_sources(double advection, int sources, double own) {
  const Pde plain = line({advection, 0, sources});
  Pde pde = plain;
  pde.residual = [=](const PdePoint& at, Vec c) {
    const Ref<Vec> zero = duplicate(c), load = duplicate(c);
    plain.residual(at, c);
    for (const auto& [source, weight] :
         {std::pair(at.source, own - 1), {0, std::cos(at.source)}, {1, std::sin(at.source)}}) {
      plain.residual({source, zero, at.x}, load);
      check(VecAXPY(c, weight, load));
    }
  };
  return pde;
}

TEST(Survey, EachSourceHasItsOwnSensorsAndOperator) {
  const Pde pde = two_frequencies({20, 0, 4});
  Values expected;
  for (int source = 0; source < 4; ++source) {
    const Values u = dense_state(pde, source);
    for (int i = 0; i < 33 / (source + 2); ++i)
      expected.push_back(u[static_cast<std::size_t>(source + 2) * i]);
  }
  const Ref<Vec> y = data_vector(pde);
  ASSERT_TRUE(pde_model(pde).evaluate(vec(somewhere), y));
  EXPECT_LT(distance(gathered(y), expected), 1e-7);
}

TEST(Survey, SeveralOperatorsPassTheCheckAndInvertWithRecyclingOrWithout) {
  for (const Physics& physics : {Physics{0, 0, 4}, Physics{20, 0, 4}, Physics{20, 1, 4}}) {
    const Problem problem = inverse_problem(two_frequencies(physics));
    EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "");
    const std::string options = "-ivanov_rho 50 -ivanov_rtol 1e-5 -ivanov_recycle ";
    const Ref<Vec> exact = duplicate(problem.truth), recycled = duplicate(exact);
    EXPECT_TRUE(solve(problem, exact, options + "false").converged);
    EXPECT_TRUE(solve(problem, recycled, options + "true").converged);
    EXPECT_LT(distance(gathered(exact), gathered(recycled)), 1e-3);
  }
}

TEST(Survey, TheCheckSeesOperatorsThatWereSaidToBeOne) {
  Pde pde = two_frequencies({0, 0, 4});
  Problem problem = inverse_problem(pde);
  pde.matrices[2] = pde.matrices[1];
  pde.matrices[3] = pde.matrices[0];
  problem.model = pde_model(pde);
  EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "pde.linear");
}

TEST(Survey, ListsThatDoNotFitAreRefused) {
  const auto refused = [](const std::function<void(Pde&)>& spoil, const std::string& cause) {
    Pde pde = two_frequencies({0, 0, 4});
    spoil(pde);
    return throws([&] { pde_model(pde); }, cause);
  };
  EXPECT_TRUE(refused([](Pde& pde) { pde.matrices.pop_back(); }, "pde.matrices has 3 entries"));
  EXPECT_TRUE(refused([](Pde& pde) { pde.observations[1] = nullptr; }, "pde.observations[1] is null"));
  EXPECT_TRUE(refused([](Pde& pde) { pde.observations[2] = mat({{1, 2}}); }, "pde.observations[2]"));
  EXPECT_TRUE(refused([](Pde& pde) { pde.observation = pde.observations[0]; }, "give one"));
}

TEST(Survey, ASourceThatIsACombinationOfOthersIsFree) {
  constexpr int sources = 40;
  for (const std::string solver :
       {"-state_pc_type jacobi", "-state_ksp_type preonly -state_pc_type redundant"}) {
    for (const auto& [advection, own] : {std::pair(0.0, 0.0), {20.0, 0.0}, {0.0, 1e-7}}) {
      const ScopedOptions options(solver);
      const Pde pde = mixed_sources(advection, sources, own);
      const Model model = pde_model(pde);
      const std::vector<Ref<Vec>> states = model.states(vec(somewhere));
      EXPECT_EQ(model.solves(), own == 0 ? 2 : sources);
      for (const int source : {2, 31, 39})
        EXPECT_LT(distance(gathered(states[source]), dense_state(pde, source)), 1e-7) << solver << source;
    }
  }
}

TEST(Survey, AGradientTakesNoMoreSolvesThanThereAreSensors) {
  Problem problem = inverse_problem(mixed_sources(0, 40, 0));
  EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "");
  const Ref<Vec> x = vec(somewhere), w = duplicate(problem.data);
  problem.model.evaluate(x, w);
  fill_normal(w, 1);
  const long before = problem.model.solves();
  check(MatMultTranspose(problem.model.jacobian(x), w, duplicate(x)));
  EXPECT_EQ(problem.model.solves() - before, 16);
}

TEST(Survey, TheStatesAtTheSolutionCostNothing) {
  const Pde pde = line({0, 0, 3});
  const Problem problem = inverse_problem(pde);
  const Ref<Vec> x = duplicate(problem.truth), c = duplicate(x);
  ASSERT_TRUE(in_window(solve(problem, x, "-ivanov_noise_relative 1e-3")));
  const long solves = problem.model.solves();
  pde.residual({2, problem.model.states(x).at(2), x}, c);
  EXPECT_LT(distance(gathered(c), Values(33)), 1e-2);
  EXPECT_EQ(problem.model.solves(), solves);
}

TEST(Survey, ReadingsMayBeLogarithms) {
  const Model logarithm = entrywise_model([](double u) {
    return Response{std::log(u + 5), 1 / (u + 5), -1 / std::pow(u + 5, 2)};
  });
  for (const double cubic : {0.0, 1.0}) {
    const Pde pde = line({0, cubic, 4});
    Problem problem = inverse_problem(pde);
    Values expected = gathered(problem.data);
    for (double& entry : expected) entry = std::log(entry + 5);
    problem.model = composed_model(logarithm, problem.model, problem.data);
    ASSERT_TRUE(problem.model.evaluate(problem.truth, problem.data));
    EXPECT_LT(distance(gathered(problem.data), expected), 1e-8);
    EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "");
    const Summary summary =
        solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-4 -ivanov_recycle true");
    EXPECT_TRUE(in_window(summary));
    EXPECT_GT(summary.counts.model_products, 0);
  }
  EXPECT_EQ(logarithm.evaluate(vec({-6}), vec({0})), rank() > 0);
}

TEST(Survey, AnyTwoModelsCompose) {
  const Model square = entrywise_model([](double u) { return Response{u * u, 2 * u, 2}; });
  const Model sum = linear_model(mat({{1, 2, 3}, {0, 1, -1}}));
  for (const bool square_first : {false, true}) {
    Problem problem;
    problem.model =
        square_first ? composed_model(sum, square, vec({0, 0, 0})) : composed_model(square, sum, vec({0, 0}));
    problem.data = vec({0, 0});
    problem.model.evaluate(vec({1, 2, -1}), problem.data);
    EXPECT_EQ(gathered(problem.data), (square_first ? Values{12, 3} : Values{4, 9}));
    EXPECT_EQ(check_derivatives(problem, vec({1, 1, 2})).culprit, "");
  }
}

}  // namespace
