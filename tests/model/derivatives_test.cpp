#include <cmath>
#include <functional>
#include <string>
#include <tuple>

#include "support/support.hpp"
#include "volterra/volterra.hpp"

namespace {
using namespace support;

class Derivatives : public testing::Test {
 protected:
  std::string culprit() const { return check_derivatives(problem, problem.truth).culprit; }
  Problem problem = volterra::make(PETSC_COMM_WORLD, {}).problem;
  const Model right = problem.model;
};

/// The callback with its output, its last argument, scaled.
template <class... Arguments>
std::function<void(Arguments...)> scaled(const std::function<void(Arguments...)>& callback, double factor) {
  return [=](Arguments... arguments) {
    callback(arguments...);
    check(VecScale(std::get<sizeof...(Arguments) - 1>(std::tuple(arguments...)), factor));
  };
}

TEST_F(Derivatives, ARightModelPasses) {
  const DerivativeReport report = check_derivatives(problem, problem.truth);
  EXPECT_TRUE(report.passed);
  ASSERT_EQ(report.tests.size(), 4U);
  EXPECT_NEAR(report.tests[0].value, 2, 0.05);
  EXPECT_NEAR(report.tests[2].value, 2, 0.05);
}

TEST_F(Derivatives, EachWrongCallbackIsNamed) {
  for (const double factor : {0.0, -1.0, 1.001, double{NAN}}) {
    problem.model = right;
    problem.model.second_order = scaled(right.second_order, factor);
    EXPECT_EQ(culprit(), "model.second_order") << factor;
    problem.model.transpose = scaled(right.transpose, factor);
    EXPECT_EQ(culprit(), "model.transpose") << factor;
    problem.model.product = scaled(right.product, factor);
    EXPECT_EQ(culprit(), "model.product") << factor;
  }
}

TEST_F(Derivatives, AFalsePromiseOfLinearityIsNamed) {
  problem.model.linear = true;
  EXPECT_EQ(culprit(), "model.linear");
}

TEST_F(Derivatives, TheOptionStopsTheRunEvenIfTheErrorVanishesAtTheStart) {
  problem.model.second_order = scaled(right.second_order, 0.5);
  const Summary summary = solve(problem, duplicate(problem.truth), "-ivanov_rho 1 -ivanov_check_derivatives");
  EXPECT_EQ(summary.reason, Reason::wrong_derivatives);
  EXPECT_NE(summary.message.find("model.second_order"), std::string::npos);
}

TEST_F(Derivatives, AnObjectiveIsCheckedToo) {
  const auto with = [](double slope, double skew) {
    Problem direct;
    direct.objective =
        small_objective([](const Values& x) { return std::exp(x[0]) * x[1]; },
                        [=](const Values& x) {
                          return Values{std::exp(x[0]) * x[1], slope * std::exp(x[0])};
                        },
                        [=](const Values& x) {
                          return Dense{{std::exp(x[0]) * x[1], skew * std::exp(x[0])}, {std::exp(x[0]), 0}};
                        });
    return check_derivatives(direct, vec({0.3, 2})).culprit;
  };
  EXPECT_EQ(with(1, 1), "");
  EXPECT_EQ(with(2, 1), "objective.gradient");
  EXPECT_EQ(with(1, 0), "objective.hessian");
}

}  // namespace
