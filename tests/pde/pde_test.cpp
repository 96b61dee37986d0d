#include <cmath>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>

#include "diffusion/experiment.hpp"
#include "pde/line.hpp"

namespace {
using namespace support;

TEST(Pde, SemilinearAndUnsymmetricEquationsPassTheCheckAndInvert) {
  for (const Physics& physics : {Physics{0, 0}, Physics{20, 0}, Physics{0, 1}, Physics{20, 1}}) {
    const Problem problem = inverse_problem(line(physics));
    const DerivativeReport report = check_derivatives(problem, problem.truth);
    EXPECT_TRUE(report.passed) << report.culprit;
    const Summary summary = solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-3");
    EXPECT_TRUE(in_window(summary));
    EXPECT_LT(*summary.relative_error, 0.4);
  }
}

// In the plain norm the minimiser is a spike, far along a curved valley from the first point that fits.
TEST(Pde, ARunFollowsACurvedValleyToTheEnd) {
  for (int draw = 0; draw < 8; ++draw) {
    const std::string update = draw % 2 ? "coupled" : "nested";
    Problem problem = inverse_problem(line({0, 0, 3}));
    problem.metric = {};
    check(VecScale(problem.data, 1 + draw * 1e-15));
    EXPECT_TRUE(in_window(solve(problem, duplicate(problem.truth),
                                "-ivanov_noise_relative 1e-3 -ivanov_radius_update " + update)));
  }
}

TEST(Pde, TheCheckNamesTheWrongCallback) {
  const auto culprit = [](const Physics& physics, const std::function<void(Pde&)>& spoil) {
    Problem problem = inverse_problem(line(physics));
    Pde pde = line(physics);
    spoil(pde);
    problem.model = pde_model(pde);
    return check_derivatives(problem, problem.truth).culprit;
  };
  const auto halved = [](const auto& callback) {
    return [=](const PdePoint& at, Vec in, Vec out) {
      callback(at, in, out);
      check(VecScale(out, 0.5));
    };
  };
  EXPECT_EQ(culprit({}, [&](Pde& pde) { pde.parameter_product = halved(pde.parameter_product); }),
            "pde.parameter_product");
  EXPECT_EQ(culprit({}, [&](Pde& pde) { pde.parameter_transpose = halved(pde.parameter_transpose); }),
            "pde.parameter_transpose");
  EXPECT_EQ(culprit({0, 1}, [](Pde& pde) { pde.state_jacobian = line({}).state_jacobian; }),
            "pde.state_jacobian");
  EXPECT_EQ(culprit({0, 1}, [](Pde& pde) { pde.second_order = line({}).second_order; }),
            "pde.second_order (out_u)");
  EXPECT_EQ(culprit({0, 1}, [](Pde& pde) { pde.linear = true; }), "pde.linear");
  EXPECT_EQ(culprit({20, 0}, [](Pde& pde) { pde.symmetric = true; }), "pde.symmetric");
}

TEST(Pde, AJacobianThatIgnoresItsArgumentFailsTheCheck) {
  Pde pde = line({0, 1});
  Problem problem = inverse_problem(pde);
  pde.state_jacobian = [own = pde.matrix, fill = pde.state_jacobian](const PdePoint& at, Mat) {
    fill(at, own);
  };
  problem.model = pde_model(pde);
  EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "pde.state_jacobian");
}

TEST(Pde, ConstrainedRowsMayHaveAZeroResidual) {
  for (const double cubic : {0.0, 1.0}) {
    // The end nodes are held at zero, as finite element codes hold them.
    const Pde free = line({0, cubic});
    Values kept(33, 1);
    kept.front() = kept.back() = 0;
    const auto masked = [mask = vec(kept)](Vec out) { check(VecPointwiseMult(out, out, mask)); };
    Pde pde = free;
    pde.second_order = nullptr;
    pde.residual = [=](const PdePoint& at, Vec c) { free.residual(at, c), masked(c); };
    pde.parameter_product = pde.parameter_transpose = [=](const PdePoint& at, Vec in, Vec out) {
      free.parameter_product(at, in, out), masked(out);
    };
    pde.state_jacobian = [=](const PdePoint& at, Mat matrix) {
      free.state_jacobian(at, matrix);
      const PetscInt rows[] = {0, 32};
      check(MatZeroRowsColumns(matrix, rank() == 0 ? 2 : 0, rows, 1, nullptr, nullptr));
    };
    const Problem problem = inverse_problem(pde);
    EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "");
    EXPECT_TRUE(in_window(solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-3")));

    pde.residual = [=](const PdePoint& at, Vec c) { free.residual(at, c), masked(c), check(VecScale(c, 2)); };
    Problem wrong = problem;
    wrong.model = pde_model(pde);
    EXPECT_EQ(check_derivatives(wrong, wrong.truth).culprit, "pde.state_jacobian");
  }
}

TEST(Pde, AParallelMatrixWorksOnOneRankToo) {
  for (const double cubic : {0.0, 1.0}) {
    const Pde plain = line({20, cubic});
    Pde pde = plain;
    check(MatCreate(PETSC_COMM_WORLD, pde.matrix.out()));
    check(MatSetSizes(pde.matrix, PETSC_DECIDE, PETSC_DECIDE, 33, 33));
    check(MatSetType(pde.matrix, MATMPIAIJ));
    check(MatMPIAIJSetPreallocation(pde.matrix, 3, nullptr, 3, nullptr));
    pde.state_jacobian = [plain](const PdePoint& at, Mat matrix) {
      plain.state_jacobian(at, plain.matrix);
      PetscInt first = 0, last = 0, count = 0;
      check(MatGetOwnershipRange(matrix, &first, &last));
      for (PetscInt row = first; row < last; ++row) {
        const PetscInt* columns = nullptr;
        const PetscScalar* values = nullptr;
        check(MatGetRow(plain.matrix, row, &count, &columns, &values));
        check(MatSetValues(matrix, 1, &row, count, columns, values, INSERT_VALUES));
        check(MatRestoreRow(plain.matrix, row, &count, &columns, &values));
      }
      assemble(matrix);
    };
    const Problem problem = inverse_problem(pde);
    EXPECT_TRUE(in_window(solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-3")));
  }
}

TEST(Pde, AProductCostsTwoSolvesAndAPointOnePreconditioner) {
  Pde pde = line({0, 0, 3});
  static int set_ups;
  pde.configure = [](KSP solver) {
    PC preconditioner = nullptr;
    check(KSPGetPC(solver, &preconditioner));
    check(PCSetType(preconditioner, PCSHELL));
    check(PCShellSetApply(preconditioner, [](PC, Vec in, Vec out) { return VecCopy(in, out); }));
    check(PCShellSetSetUp(preconditioner, [](PC) { return PetscErrorCode(++set_ups < 0); }));
  };
  const Problem problem = inverse_problem(pde);
  set_ups = 0;
  const Summary summary =
      solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-3 -ivanov_recycle false");
  ASSERT_TRUE(in_window(summary));
  EXPECT_GT(summary.counts.hessian, 0);
  EXPECT_EQ(summary.counts.pde_solves,
            3 * (summary.counts.forward + (summary.steps + 1) + 2 * summary.counts.products));
  EXPECT_EQ(set_ups, summary.counts.forward);

  const Ref<Vec> y = duplicate(problem.data);
  problem.model.evaluate(problem.truth, y);
  const long solves = problem.model.solves();
  problem.model.evaluate(problem.truth, y);
  EXPECT_EQ(problem.model.solves(), solves);
}

TEST(Pde, TheHessianShellIsTheSecondDifferenceOfTheMisfit) {
  const Problem problem = inverse_problem(line({20, 1}));
  const Values v = normal(33, 1);
  const Ref<Vec> y = duplicate(problem.data);
  const auto misfit = [&](double step) {
    problem.model.evaluate(vec(times(diagonal(Values(33, step)), v)), y);
    return std::pow(distance(gathered(y), gathered(problem.data)), 2) / 2;
  };
  const double expected = (misfit(0.01) - 2 * misfit(0) + misfit(-0.01)) / 1e-4;
  const Ref<Vec> image = vec(v);
  const Ref<Mat> hessian = misfit_hessian(problem, vec(Values(33)));
  const long solves = problem.model.solves();
  check(MatMult(hessian, vec(v), image));
  EXPECT_NEAR(dot(v, gathered(image)), expected, 1e-3 * std::abs(expected));
  EXPECT_EQ(problem.model.solves() - solves, 2 * 2);
}

TEST(Pde, AStateSolveThatFailsShortensTheStep) {
  for (const double cubic : {0.0, 1.0}) {
    Pde pde = line({0, cubic});
    Problem problem = inverse_problem(pde);
    int failures = 0;
    // The state solve diverges at any point far from the last one that it was solved at.
    Values last(33);
    pde.state_jacobian = [&, jacobian = pde.state_jacobian](const PdePoint& at, Mat matrix) {
      jacobian(at, matrix);
      const Values x = gathered(at.x);
      if (distance(x, last) < 2) return void(last = x);
      ++failures;
      check(MatScale(matrix, NAN));
    };
    problem.model = pde_model(pde);
    EXPECT_TRUE(in_window(solve(problem, duplicate(problem.truth), "-ivanov_noise_relative 1e-3")));
    EXPECT_GT(failures, 0);
  }
}

TEST(Pde, InnerSolversTakeOptionsAndTheirErrorsReachEveryRank) {
  const Ref<Vec> x = vec(Values(33));
  for (const auto& [cubic, option] :
       {std::pair(0.0, "-inner_ksp_max_it 1 -inner_pc_type none"), {1.0, "-inner_snes_max_it 1"}}) {
    const ScopedOptions options(option);
    Pde pde = line({0, cubic});
    pde.prefix = "inner_";
    EXPECT_FALSE(pde_model(pde).evaluate(x, data_vector(pde)));
    pde.residual = [](const PdePoint&, Vec) {
      if (rank() == 0) throw std::logic_error("no material");
    };
    EXPECT_TRUE(throws([&] { pde_model(pde).evaluate(x, data_vector(pde)); }, "no material"));
  }
}

TEST(Pde, MultigridServesAnUnsymmetricAdjoint) {
  const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {2, 32});
  Pde pde = diffusion::survey(grid, {});
  pde.symmetric = false;
  Problem problem = diffusion::level(grid, {}, data_vector(pde));
  problem.model = pde_model(pde);
  EXPECT_EQ(check_derivatives(problem, problem.truth).culprit, "");
}

}  // namespace
