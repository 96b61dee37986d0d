#include "trs/preconditioner.hpp"

#include <cmath>
#include <functional>
#include <memory>
#include <utility>

namespace ivanov {

Preconditioner make_preconditioner(Product product, Vec like, InnerProduct& metric,
                                   const EngineSettings& settings,
                                   const std::function<void(const EngineCounts&)>& report) {
  Anchor anchor;
  anchor.product = std::move(product);
  anchor.solved = anchor.semidefinite = true;
  const std::shared_ptr<Engine> engine = make_engine(like, metric, settings);
  return [=, &metric](Vec vector, double shift) mutable {
    const double length = std::sqrt(metric.squared_norm(vector));
    const EngineCounts before = engine->counts();
    anchor.residual = vector;
    engine->set_anchor(anchor);
    anchor.same_matrix = true;
    Request request;
    request.min_multiplier = shift;
    request.max_products = 100;
    request.tolerance = [&](const ModelStep&) { return 0.2 * length; };
    engine->solve(request);
    engine->get_step(vector);
    const EngineCounts after = engine->counts();
    report({after.products - before.products, 0, after.eigensolves - before.eigensolves,
            after.restarts - before.restarts});
  };
}

}  // namespace ivanov
