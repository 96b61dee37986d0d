#include "newton/ball_setup.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ball/fields.hpp"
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
  const Ref<Vec> ones = ones_like(like);
  const Differences& terms = problem.differences;
  Ref<Vec> found = ones;
  if (options.ball == BallType::quadratic && terms.components.empty() && problem.metric.matrix) {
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
  Ref<Vec> shares = duplicate(like);
  std::vector<Field> fields = problem.fields;
  if (fields.empty()) fields.push_back({"x", ones_like(like)});
  for (const Field& field : fields) {
    const Ref<Vec> own =
        entrywise([](double weight, double mask) { return mask != 0 ? weight : -1; }, weights, field.mask);
    double largest = 0;
    check(VecMax(own, nullptr, &largest));
    require(largest > 0, option, " takes the sensitivities at the prior, where the data do not depend on ",
            field.name);
    check(VecAXPY(
        shares, 1,
        entrywise([=](double weight) { return weight < 0 ? 0 : std::max(weight / largest, least_weight); },
                  own)));
  }
  return shares;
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
  const bool quadratic = (own.fields.empty() ? options.ball : ball_of(own.fields)) == BallType::quadratic;
  require((quadratic && own.fields.empty()) || !own.metric.matrix,
          own.fields.empty() ? "the balls tv and l1" : "the fields",
          " take the place of a metric and of a length: give neither");
  const bool plain = quadratic && own.fields.empty() && !own.ball_weights && !options.sensitivity_weights;
  if (plain) return setup;
  const double bytes = spare_bytes(options, comm_of(like));
  JoinedFields joined;
  if (!own.fields.empty()) {
    joined = join_fields(own.fields, like, prefix, bytes);
    own.differences = joined.differences;
    if (quadratic) own.metric = joined.metric;
  }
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
  if (!quadratic) {
    setup.regulariser =
        std::make_shared<Regulariser>(differences_of(own, options, like, prefix), own.ball_weights, like,
                                      bytes, prefix, joined.metric.matrix);
    setup.regulariser->matrix.scales = joined.scales;
    own.metric = setup.regulariser->quadratic();
  } else if (own.ball_weights) {
    own.metric = weighted(own.metric, own.ball_weights, prefix, bytes);
  }
  return setup;
}

}  // namespace ivanov
