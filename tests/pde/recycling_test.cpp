// The recycled model gives the answers of exact products, for fewer solves.
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "diffusion/experiment.hpp"
#include "pde/line.hpp"
#include "pde/space.hpp"

namespace {
using namespace support;

struct Result {
  Summary summary;
  Values x;
};

Result run(const Problem& problem, const std::string& options) {
  const Ref<Vec> x = duplicate(problem.truth);
  const Summary summary = solve(problem, x, options);
  EXPECT_TRUE(summary.converged) << options << ": " << summary.message;
  return {summary, gathered(x)};
}

double relative_distance(const Values& first, const Values& second) {
  return distance(first, second) / std::sqrt(dot(second, second));
}

/// Diffusion on 16^2 cells, with its noise level as an option.
std::pair<Problem, std::string> small_diffusion(int sources) {
  const diffusion::Experiment made = diffusion::make(PETSC_COMM_WORLD, {2, 16, sources});
  return {made.levels[0], "-ivanov_noise_norm " + std::to_string(made.noise_norm)};
}

/// What is left of an entry near one after some dozen roundings.
constexpr double single_precision = 1e-5;

TEST(Recycling, RoundedBlocksMeetBlocksOfAnyScale) {
  const int rows = 5000;
  RoundedBlock basis(rows);
  basis.resize(2);
  for (int j = 0; j < 2; ++j) {
    for (int i = 0; i < rows; ++i) basis.column(j)[i] = i % 2 == j ? 1.0F / 64 : 0;
  }
  for (const double scale : {0.0, 1e-200, 1.0, 1e200}) {
    Matrix weights(2, 1);
    weights << 3 * scale, -scale;
    Block block(make_vector(PETSC_COMM_SELF, rows));
    basis.expand(weights, block);
    EXPECT_NEAR(block.column(0)[rows - 1], -scale / 64, single_precision * scale / 64);
    EXPECT_NEAR(basis.local_dots(block)(0, 0), 3 * scale * (rows / 2.0) / 4096, 1e-4 * scale);
  }
}

TEST(Recycling, TheSpaceSolvesWhatItHasLearnedAlsoAfterItShrinks) {
  for (const bool symmetric : {true, false}) {
    const Dense matrix = table(12, 12, [&](double i, double j) {
      return i == j ? 4 + i : (symmetric || i > j ? 1 : -1) / (1 + i + j);
    });
    const Ref<Mat> a = mat(matrix), sensors = mat({Values(12, 1)});
    Space space(vec(Values(12)), symmetric, {sensors}, 5, 1);
    space.move_to({a});
    space.prepare();
    Block block(vec(Values(12)));
    for (unsigned seed = 1; seed < 9; ++seed) {
      const Values solution = normal(12, seed);
      block.assign({vec(solution)});
      space.learn(block, 0);
      for (const bool transpose : {false, true}) {
        const Ref<Vec> found = vec(times(transpose ? transposed(matrix) : matrix, solution));
        block.assign({found});
        Matrix coordinates = space.basis().local_dots(block);
        space.solve(coordinates, {0}, transpose);
        space.basis().expand(coordinates, block);
        block.get(0, found);
        EXPECT_LT(distance(gathered(found), solution), single_precision);
        double sum = 0;
        space.sensed(sensors).expand(coordinates.col(0), &sum);
        EXPECT_NEAR(sum, rank() == 0 ? dot(solution, Values(12, 1)) : 0, single_precision);
      }
      EXPECT_LE(space.size(), 5);
    }
  }
}

TEST(Recycling, EveryKindOfEquationAndRuleGivesTheExactAnswerForFewerSolves) {
  for (const Physics& physics : {Physics{0, 0, 4}, Physics{20, 0, 4}, Physics{0, 1, 4}, Physics{20, 1, 4}}) {
    const std::string noise = "-ivanov_noise_relative 1e-3 -ivanov_tau 1.001";
    const double rho = run(inverse_problem(line(physics)), noise).summary.rho.value();
    for (const std::string& rule : {noise, "-ivanov_rho " + std::to_string(rho)}) {
      const std::string options = rule + " -ivanov_rtol 1e-5 -ivanov_recycle ";
      const Result exact = run(inverse_problem(line(physics)), options + "false");
      const Result recycled = run(inverse_problem(line(physics)), options + "true");
      EXPECT_LT(relative_distance(recycled.x, exact.x), 1e-3) << rule;
      EXPECT_EQ(exact.summary.counts.model_products, 0);
      EXPECT_LT(recycled.summary.counts.pde_solves, 0.7 * exact.summary.counts.pde_solves) << rule;
    }
  }
}

TEST(Recycling, TheResidualAndTheCertificateAreExact) {
  const auto [problem, noise] = small_diffusion(4);
  const std::string options = "-ivanov_rho 0.5 -ivanov_certify -ivanov_check_derivatives -ivanov_rtol 1e-4";
  const Result recycled = run(problem, options);
  const Result exact = run(problem, options + " -ivanov_recycle false");
  EXPECT_GT(recycled.summary.counts.model_products, 0);
  EXPECT_NEAR(*recycled.summary.lagrangian_min_eigenvalue / *exact.summary.lagrangian_min_eigenvalue, 1,
              0.02);

  // A model that has never recycled finds nothing left to do there.
  const Ref<Vec> x = duplicate(problem.truth);
  scatter(recycled.x, x);
  const Summary again =
      solve(small_diffusion(4).first, x, "-ivanov_rho 0.5 -ivanov_rtol 1.1e-4 -ivanov_recycle false", true);
  EXPECT_EQ(again.steps, 0);
}

TEST(Recycling, ManySourcesTakeAFractionOfTheSolves) {
  for (const auto& [sources, share] : {std::pair(4, 0.33), {16, 0.2}}) {
    const auto [problem, noise] = small_diffusion(sources);
    const Result exact = run(problem, noise + " -ivanov_recycle false");
    const Result recycled = run(small_diffusion(sources).first, noise);
    EXPECT_LT(recycled.summary.counts.pde_solves, share * exact.summary.counts.pde_solves);
    EXPECT_LT(relative_distance(recycled.x, exact.x), 0.01);
  }
}

TEST(Recycling, OneSourceRecyclesOnlyIfToldTo) {
  const auto [problem, noise] = small_diffusion(1);
  EXPECT_EQ(run(problem, noise).summary.counts.model_products, 0);
  EXPECT_GT(run(problem, noise + " -ivanov_recycle true").summary.counts.model_products, 0);
}

TEST(Recycling, EasyStepsAndStrongAdvectionStayExact) {
  for (const auto& [advection, rule] :
       {std::pair(0.0, "-ivanov_rho 20"), {200.0, "-ivanov_noise_relative 1e-3"}})
    EXPECT_EQ(run(inverse_problem(line({advection, 0, 4})), rule).summary.counts.model_products, 0) << rule;
}

TEST(Recycling, ASpaceThatIsTooSmallCostsSolvesButNotTheAnswer) {
  const auto [problem, noise] = small_diffusion(4);
  const Result exact = run(problem, noise + " -ivanov_recycle false");
  for (const char* limit :
       {" -ivanov_cache_size 16", " -ivanov_cache_size 16 -ivanov_recycle true", " -ivanov_memory 0.6"})
    EXPECT_LT(relative_distance(run(problem, noise + limit).x, exact.x), 0.01) << limit;
  EXPECT_TRUE(throws([&, &problem = problem] { run(problem, "-ivanov_rho 1 -ivanov_memory 0.01"); },
                     "the smallest caches need"));
}

TEST(Recycling, DrawsThatTakeSolvesOfTheirOwnOutliveTheRun) {
  const diffusion::Experiment made = diffusion::make(PETSC_COMM_WORLD, {2, 16, 8, 1, 1e-2});
  const Ref<Vec> x = duplicate(made.levels[0].truth);
  const std::string rule = "-ivanov_noise_norm " + std::to_string(made.noise_norm);
  const Summary summary = solve(made.levels[0], x, rule);
  const auto bars = [&](int cache_size, std::optional<double> memory) {
    Options options;
    options.cache_size = cache_size;
    options.memory = memory;
    options.error_bar_rtol = 0.2;
    return Posterior(made.levels[0], x, summary, options);
  };
  const Posterior whole = bars(400, std::nullopt);
  const Values deviation = gathered(whole.deviation());
  EXPECT_FALSE(whole.directions().empty());
  const auto entries = static_cast<double>(gathered(x).size() + gathered(made.levels[0].data).size());
  const double tight_budget = 20 * 3 * sizeof(double) * entries / 1e6 / ranks();
  for (const Posterior& small : {bars(16, std::nullopt), bars(400, tight_budget)}) {
    EXPECT_LT(relative_distance(gathered(small.deviation()), deviation), 0.3);
    const long before = small.counts().products;
    const double spread = distance(gathered(small.sample(1)), gathered(x));
    EXPECT_GT(small.counts().products, before);
    EXPECT_NEAR(std::log(spread / std::sqrt(dot(deviation, deviation))), 0, 1.5);
  }
}

TEST(Recycling, ALinearModelEndsOnExactProducts) {
  // The unknown is a load, so the readings are linear in it.
  Pde pde = line({0, 0, 8});
  const auto loaded = [plain = pde.residual](const PdePoint& at, Vec c) {
    const Ref<Vec> zero = duplicate(at.x);
    plain({at.source, at.u, zero}, c);
    check(VecAXPY(c, -1, at.x));
  };
  pde.residual = loaded;
  pde.state_jacobian = [plain = pde.state_jacobian](const PdePoint& at, Mat matrix) {
    plain({at.source, at.u, duplicate(at.x)}, matrix);
  };
  pde.parameter_product =
      pde.parameter_transpose = [](const PdePoint&, Vec v, Vec out) { check(VecAXPBY(out, -1, 0, v)); };
  pde.second_order = nullptr;
  Problem problem = inverse_problem(pde);
  problem.model.linear = true;
  for (const std::string rule : {"-ivanov_rho 20", "-ivanov_noise_relative 1e-5"}) {
    const Result exact = run(problem, rule + " -ivanov_rtol 1e-7 -ivanov_recycle false");
    const Result recycled = run(problem, rule + " -ivanov_rtol 1e-7 -ivanov_recycle true");
    EXPECT_LT(relative_distance(recycled.x, exact.x), 1e-4) << rule;
  }
}

TEST(Recycling, AProgramMayWrapTheCallbacks) {
  const auto [plain, noise] = small_diffusion(4);
  Problem doubled = plain;
  const Model inner = plain.model;
  // F(x / 2), in a ball twice as wide.
  const auto half = [](Vec v) {
    Ref<Vec> result = duplicate(v);
    check(VecAXPY(result, 0.5, v));
    return result;
  };
  doubled.model.second_order = nullptr;
  doubled.model.transpose_and_second_order = nullptr;
  doubled.model.jacobian = nullptr;
  doubled.model.evaluate = [=](Vec x, Vec y) { return inner.evaluate(half(x), y); };
  doubled.model.product = [=](Vec x, Vec v, Vec out) { check(MatMult(inner.jacobian(x), half(v), out)); };
  doubled.model.transpose = [=](Vec x, Vec w, Vec out) {
    check(MatMultTranspose(inner.jacobian(x), half(w), out));
  };
  Result wrapped = run(doubled, "-ivanov_rho 2");
  for (double& entry : wrapped.x) entry /= 2;
  EXPECT_GT(wrapped.summary.counts.model_products, 0);
  EXPECT_LT(relative_distance(wrapped.x, run(plain, "-ivanov_rho 0.5 -ivanov_recycle false").x), 0.005);
}

}  // namespace
