#include "newton/level.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "model/counts.hpp"
#include "petsc/errors.hpp"
#include "trs/box_search.hpp"

namespace ivanov {

Level::Level(const Problem& definition, const Options& options, Vec like, const std::string& prefix,
             Poll poll)
    : problem(definition),
      layout(like),
      metric(problem.metric, like, prefix),
      evaluator(problem, options, like, prefix, std::move(poll)),
      recycling(problem.model, options, evaluator) {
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
  offsets = prior ? evaluator.box()->relative_to(prior) : evaluator.box();
  const Ref<Vec> zero = duplicate(like);
  if (equal(offsets->clamped(zero), zero)) return;
  nearest = nearest_point(metric, *offsets);
  least_squared_norm = metric.ball_squared_norm(nearest);
  require(!options.rho || least_squared_norm <= *options.rho,
          "the bounds leave no point of the ball: the box lies at "
          "the distance ",
          std::sqrt(least_squared_norm), " from the prior, so -", prefix, "ivanov_rho ",
          options.rho.value_or(0), " must be at least ", least_squared_norm);
}

Ref<Vec> Level::point(Vec offset) const {
  if (!prior) return offset;
  return offsets ? evaluator.box()->moved(prior, 1, offset) : displaced(offset, 1, prior);
}

Ref<Vec> Level::offset(Vec x) const {
  const Ref<Vec> difference = prior ? displaced(x, -1, prior) : copy_of(x);
  return offsets ? offsets->clamped(difference) : difference;
}

Ref<Vec> Level::moved(Vec offset, double length, Vec direction) const {
  return offsets ? offsets->moved(offset, length, direction) : displaced(offset, length, direction);
}

// It moves straight towards a point of least norm, so it stays in the box.
Ref<Vec> Level::confined(Ref<Vec> offset, double squared_radius) {
  const double squared_norm = metric.ball_squared_norm(offset);
  if (squared_norm <= squared_radius) return offset;
  if (!constrained()) return scaled(std::sqrt(squared_radius / squared_norm), offset);
  const Ref<Vec> hub = nearest   ? nearest
                       : offsets ? duplicate(offset)
                                 : displaced(offset, -1, metric.ball_part(offset));
  const Ref<Vec> way = displaced(offset, -1, hub);
  const double slope = dot(way, metric.ball_image(hub));
  const double room = std::max(0.0, squared_radius - least_squared_norm);
  const double root = slope + std::sqrt(slope * slope + room * metric.ball_squared_norm(way));
  return moved(hub, root > 0 ? room / root : 0, way);
}

std::optional<double> Level::relative_error(Vec offset) const {
  const double length = truth ? norm(truth) : 0;
  if (!(length > 0)) return std::nullopt;
  return norm(displaced(point(offset), -1, truth)) / length;
}

Counts Level::counts() const {
  Counts counts = evaluator.counts();
  counts.metric_solves = metric.solves();
  return counts += other_counts;
}

}  // namespace ivanov
