#include "newton/level.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "model/counts.hpp"
#include "newton/budget.hpp"
#include "petsc/errors.hpp"
#include "trs/box_search.hpp"

namespace ivanov {

Level::Level(BallSetup setup, const Options& options, Vec like, const std::string& prefix, Poll poll)
    : problem(std::move(setup.problem)),
      layout(like),
      ball(std::make_shared<InnerProduct>(problem.metric, like, prefix, spare_bytes(options, comm_of(like)))),
      evaluator(problem, options, like, prefix, std::move(poll)),
      recycling(problem.model, options, evaluator),
      other_counts(setup.counts) {
  ball.regulariser = std::move(setup.regulariser);
  require(size(like) > 0, "x has no entries");
  if (problem.prior) {
    require_same_layout(problem.prior, "the prior", like, "x");
    require_finite(problem.prior, "the prior");
  }
  if (problem.truth) require_same_layout(problem.truth, "the truth", like, "x");
  prior = in_type_of(like, problem.prior);
  truth = in_type_of(like, problem.truth);
  if (!evaluator.box()) return;
  require(options.trs_type == SubproblemType::cached, "-", prefix,
          "ivanov_trs_type classic cannot honour bounds");
  ball.box = prior ? evaluator.box()->relative_to(prior) : evaluator.box();
  if (norm(ball.clamped(duplicate(like))) == 0) return;
  ball.nearest = nearest_point(ball);
  ball.least_squared_norm = ball.squared_norm(ball.nearest);
}

Ref<Vec> Level::point(Vec offset) const {
  if (!prior) return offset;
  return ball.box ? evaluator.box()->moved(prior, 1, offset) : displaced(offset, 1, prior);
}

std::optional<double> Level::relative_error(Vec offset) const {
  const double length = truth ? norm(truth) : 0;
  if (!(length > 0)) return std::nullopt;
  return norm(displaced(point(offset), -1, truth)) / length;
}

Counts Level::counts() const {
  Counts counts = evaluator.counts();
  counts.metric_solves = ball.metric.solves();
  counts.model_products = recycling.products();
  return counts += other_counts;
}

}  // namespace ivanov
