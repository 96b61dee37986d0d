// States that are defined up to a constant, and the solvers that the library chooses.
#include <cmath>
#include <numeric>
#include <string>
#include <vector>

#include "petsc/krylov.hpp"
#include "support/support.hpp"

namespace {
using namespace support;

constexpr int nodes = 13;

double current(int source, int edge) { return edge >= source && edge < 8 + source ? 1 : 0; }

/// A chain of conductances exp(x), through which each source drives a unit current.
Pde chain(bool symmetric, bool linear, bool differences = false) {
  const Ref<Mat> slopes = mat(table(nodes - 1, nodes, [](double i, double j) {
    return j == i + 1 ? 1 : j == i ? -1 : 0;
  }));
  const auto of = [=](Vec u) {
    Ref<Vec> slope = range_vector(slopes);
    check(MatMult(slopes, u, slope));
    return slope;
  };
  const auto flux = [](double x, double slope, double factor) { return std::exp(x) * slope * factor; };
  Pde pde{4, linear, symmetric};
  const auto matrix_at = [](const std::vector<double>& x) {
    return mat(table(nodes, nodes, [&](double row, double column) {
      const auto i = static_cast<int>(row);
      const double left = i > 0 ? std::exp(x[i - 1]) : 0;
      const double right = i + 1 < nodes ? std::exp(x[i]) : 0;
      return row == column ? left + right : row == column + 1 ? -left : row + 1 == column ? -right : 0;
    }));
  };
  pde.matrix = matrix_at(std::vector<double>(nodes));
  pde.observation =
      differences ? slopes : mat(table(nodes, nodes, [](double i, double j) { return i == j; }));
  pde.residual = [=](const PdePoint& at, Vec c) {
    const Ref<Vec> driven = vec(
        table(1, nodes - 1, [&](double, double j) { return current(at.source, static_cast<int>(j)); })[0]);
    const auto excess = [](double x, double slope, double wanted) { return std::exp(x) * slope - wanted; };
    check(MatMultTranspose(slopes, entrywise(excess, at.x, of(at.u), driven), c));
  };
  pde.state_jacobian = [=](const PdePoint& at, Mat matrix) {
    check(MatCopy(matrix_at(gathered(at.x)), matrix, SAME_NONZERO_PATTERN));
  };
  pde.parameter_product = [=](const PdePoint& at, Vec v, Vec out) {
    check(MatMultTranspose(slopes, entrywise(flux, at.x, of(at.u), v), out));
  };
  pde.parameter_transpose = [=](const PdePoint& at, Vec p, Vec out) {
    check(VecCopy(entrywise(flux, at.x, of(at.u), of(p)), out));
  };
  return pde;
}

Ref<Vec> truth() {
  return vec(table(1, nodes - 1, [](double, double j) { return std::sin(j / 2); })[0]);
}

std::string refusal(const Pde& pde) {
  try {
    pde_model(pde).evaluate(truth(), data_vector(pde));
  } catch (const InputError& error) {
    return error.what();
  }
  return "";
}

TEST(Singular, StatesHaveMeanZeroAndTheRunFindsTheChain) {
  for (const int kind : {0, 1, 2, 3}) {
    const Pde pde = chain(kind & 1, kind & 2);
    Ref<MatNullSpace> constants;
    check(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, constants.out()));
    check(MatSetNullSpace(pde.matrix, constants));
    Problem problem{pde_model(pde), data_vector(pde)};
    ASSERT_TRUE(problem.model.evaluate(problem.truth = truth(), problem.data));
    const std::vector<double> state = gathered(problem.model.states(problem.truth)[1]);
    for (int j = 0; j + 1 < nodes; ++j)
      EXPECT_NEAR(state[j + 1] - state[j], current(1, j) * std::exp(-std::sin(j / 2.0)), 1e-8);
    EXPECT_NEAR(std::accumulate(state.begin(), state.end(), 0.0), 0, 1e-10);
    EXPECT_TRUE(check_derivatives(problem, problem.truth).passed);
    const Summary summary = solve(problem, truth(), "-ivanov_noise_relative 1e-4");
    EXPECT_TRUE(in_window(summary));
    EXPECT_LT(*summary.relative_error, 0.35);
    EXPECT_GT(summary.counts.factorisations, 0);
  }
}

TEST(Singular, WithNoNullSpaceItIsRefusedUnlessAnIterativeSolverAndTheSensorsDoNotMind) {
  for (const bool linear : {true, false})
    EXPECT_NE(refusal(chain(true, linear)).find("singular"), std::string::npos);
  Pde pde = chain(true, true, true);
  pde.configure = [](KSP solver) { check(PCSetType(preconditioner_of(solver), PCJACOBI)); };
  EXPECT_EQ(refusal(pde), "");
}

}  // namespace
