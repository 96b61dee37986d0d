#include "newton/level.hpp"

#include "model/counts.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

Level::Level(const Problem& definition, const Options& options, Vec like, const std::string& prefix,
             Poll poll)
    : problem(definition),
      layout(like),
      metric(problem.metric, like, prefix),
      evaluator(problem, options, like, std::move(poll)),
      recycling(problem.model, options, evaluator) {
  require(size(like) > 0, "x has no entries");
  if (problem.prior) {
    require_same_layout(problem.prior, "the prior", like, "x");
    require_finite(problem.prior, "the prior");
  }
  if (problem.truth) require_same_layout(problem.truth, "the truth", like, "x");
  prior = in_type_of(like, problem.prior);
  truth = in_type_of(like, problem.truth);
}

Ref<Vec> Level::point(Vec offset) const { return prior ? displaced(offset, 1, prior) : Ref<Vec>(offset); }

Ref<Vec> Level::offset(Vec x) const { return prior ? displaced(x, -1, prior) : copy_of(x); }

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
