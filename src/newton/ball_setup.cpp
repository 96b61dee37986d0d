#include "newton/ball_setup.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "ball/weighted.hpp"
#include "model/sensitivity.hpp"
#include "newton/budget.hpp"
#include "pde/array_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// An entry that the data hardly see keeps this weight, so that the ball still holds it.
constexpr double least_weight = 1e-4;

/// The volume that each entry stands for, up to a factor: what the ball, less its derivatives, gives a
/// constant.
Ref<Vec> volumes(const Problem& problem, const Options& options, Vec like) {
  const Ref<Vec> ones = entrywise([](double) { return 1; }, like);
  const Differences& terms = problem.differences;
  Ref<Vec> found = ones;
  if (options.ball == BallType::quadratic && problem.metric.matrix) {
    MatNullSpace free = nullptr;
    require_shape(problem.metric.matrix, "the metric", like, "x", like, "x");
    check(MatGetNullSpace(problem.metric.matrix, &free));
    if (!free) found = times(problem.metric.matrix, ones);
  } else if (terms.components.empty() && terms.weights && local_size(terms.weights) == local_size(like)) {
    found = in_type_of(like, terms.weights);
  }
  return sum(entrywise([](double volume) { return !(volume > 0); }, found)) == 0 ? found : ones;
}

/// A larger cell has a larger column, and already counts for more in the ball.
Ref<Vec> sensitivity_weights(BallSetup& setup, const Options& options, Vec like, const std::string& prefix) {
  const Problem& problem = setup.problem;
  const std::string option = "-" + prefix + "ivanov_sensitivity_weights";
  Evaluator evaluator(problem, options, like, prefix, [] { return std::nullopt; });
  require(evaluator.has_factors(), option, " needs a model, data and one of the library's misfits");
  if (problem.prior) require_same_layout(problem.prior, "the prior", like, "x");
  const Ref<Vec> prior = problem.prior ? in_type_of(like, problem.prior) : duplicate(like);
  evaluator.set_accuracy({1e-6, 1e-3});
  require(evaluator.value(evaluator.box() ? evaluator.box()->clamped(prior) : prior).has_value(), option,
          " takes the sensitivities at the prior, which the model or the misfit refuses");
  const Ref<Vec> weights =
      entrywise(std::divides<>(), sensitivities(evaluator), volumes(problem, options, like));
  setup.counts = evaluator.counts();
  require_finite(weights, "the sensitivities");
  double largest = 0;
  check(VecMax(weights, nullptr, &largest));
  require(largest > 0, option, " takes the sensitivities at the prior, where the data do not depend on x");
  return entrywise([=](double weight) { return std::max(weight / largest, least_weight); }, weights);
}

Differences differences_of(const Problem& problem, const Options& options, Vec like,
                           const std::string& prefix) {
  if (options.ball == BallType::l1 || !problem.differences.components.empty()) return problem.differences;
  DM grid = problem.dm && has_type(problem.dm.get(), DMDA) ? problem.dm.get() : grid_of(like);
  require(grid, "-", prefix, "ivanov_ball tv needs the grid of x: give a DMDA, or your own differences");
  Differences differences = grid_differences(grid);
  if (problem.differences.weights) differences.weights = problem.differences.weights;
  return differences;
}

}  // namespace

BallSetup set_up_ball(Problem problem, const Options& options, Vec like, const std::string& prefix) {
  BallSetup setup{std::move(problem), nullptr, {}};
  Problem& own = setup.problem;
  const bool quadratic = options.ball == BallType::quadratic;
  require(quadratic || !own.metric.matrix,
          "the balls tv and l1 take the place of a metric and of a length: give neither");
  if (own.ball_weights) {
    require_same_layout(own.ball_weights, "the ball's weights", like, "x");
    require_entries(own.ball_weights, "the ball's weights", "positive",
                    [](double weight) { return weight > 0 && weight < infinity; });
    own.ball_weights = in_type_of(like, own.ball_weights);
  }
  if (options.sensitivity_weights) {
    const Ref<Vec> found = sensitivity_weights(setup, options, like, prefix);
    own.ball_weights = own.ball_weights ? masked(found, own.ball_weights) : found;
  }
  if (quadratic && !own.ball_weights) return setup;
  const double bytes = spare_bytes(options, comm_of(like));
  if (!quadratic)
    setup.regulariser = std::make_shared<Regulariser>(differences_of(own, options, like, prefix),
                                                      own.ball_weights, like, bytes, prefix);
  own.metric =
      quadratic ? weighted(own.metric, own.ball_weights, prefix, bytes) : setup.regulariser->quadratic();
  return setup;
}

}  // namespace ivanov
