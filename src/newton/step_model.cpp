#include "newton/step_model.hpp"

#include <cmath>

namespace ivanov {

StepModel::StepModel(Position& position, InnerProduct& metric, SubproblemType type)
    : position_(position),
      level_(position.level),
      engine_(make_engine(level_.layout, metric, level_.offsets,
                          {type, position.options.cache_size, position.prefix})) {
  engine_->interrupted = [&level = level_] { return level.evaluator.stop_request().has_value(); };
}

Anchor StepModel::matrix(Curvature curvature, Fidelity fidelity) const {
  position_.return_to_current();
  Anchor anchor;
  anchor.product = level_.evaluator.hessian(curvature, fidelity);
  anchor.product_error = level_.evaluator.product_error(curvature);
  anchor.factors = level_.evaluator.factors(curvature, fidelity);
  anchor.gradient = position_.gradient();
  anchor.misfit_norm = std::sqrt(2 * std::abs(position_.current().misfit));
  anchor.semidefinite = level_.evaluator.semidefinite(curvature);
  return anchor;
}

void StepModel::set_anchor(const Anchor& anchor) {
  const Event::Scope scope(event_);
  engine_->set_anchor(anchor);
}

ModelStep StepModel::run(const Request& request) {
  const Event::Scope scope(event_);
  const ModelStep step = engine_->solve(request);
  const EngineCounts now = engine_->counts();
  level_.other_counts.eigensolves += now.eigensolves - counted_.eigensolves;
  level_.other_counts.restarts += now.restarts - counted_.restarts;
  counted_ = now;
  return step;
}

Ref<Vec> StepModel::step() {
  Ref<Vec> out = duplicate(level_.layout);
  engine_->get_step(out);
  return out;
}

}  // namespace ivanov
