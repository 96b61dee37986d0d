#include "subspace/null_fit.hpp"

#include <cmath>

namespace ivanov {

double usual_curvature(const Hessian& hessian, Vec direction) {
  const Ref<Vec> image = duplicate(direction);
  fill_normal(image, 9);
  const Ref<Vec> random = masked(image, direction);
  hessian.product(random, image);
  return std::abs(dot(random, image));
}

// Gram and Schmidt's method, in the inner product of A.
NullFit::NullFit(const Hessian& hessian, InnerProduct& metric) : NullFit(metric.like()) {
  if (hessian.factors) images.emplace(hessian.factors->range);
  for (Index j = 0; j < metric.null_space().count(); ++j) {
    const Ref<Vec> direction = metric.null_space().columns().vector(j);
    const double explained = duals.dots(direction).squaredNorm();
    project(direction);
    Ref<Vec> dual = duplicate(direction);
    Ref<Vec> image = hessian.tangent;
    if (hessian.factored()) {
      const Ref<Vec> weighted = duplicate(hessian.factors->range);
      hessian.factors->forward(direction, image = duplicate(weighted));
      hessian.factors->weight(image, weighted);
      hessian.factors->backward(weighted, dual);
    } else {
      hessian.product(direction, dual);
    }
    if (hessian.solved) dual = copy_of(metric.image(dual));
    project_dual(dual);
    const double curvature = dot(direction, dual);
    if (!std::isfinite(curvature)) throw NotFinite("a product holds NaN or Inf");
    // Other Hessians were refused at the start if they did not see the null space. A nonconvex objective may
    // not change along it at all, and its curvature there is then rounding error.
    double usual = 0;
    if (!hessian.factors && !hessian.semidefinite) {
      double& known = metric.usual_curvatures()[j];
      if (known == 0 || std::abs(curvature) <= std::sqrt(epsilon) * known)
        usual = known = usual_curvature(hessian, direction);
    }
    const bool flat = std::abs(curvature) <= 64 * epsilon * (explained + usual);
    if ((flat || curvature < 0) && flaw_curvature >= 0) {
      flaw = direction;
      flaw_curvature = flat ? 0 : curvature;
    }
    if (flat) continue;
    const double scale = 1 / std::sqrt(std::abs(curvature));
    directions.append(direction, scale);
    duals.append(dual, std::copysign(scale, curvature));
    if (images) images->append(image, scale);
  }
}

void NullFit::project(Vec primal) const {
  if (!empty()) directions.accumulate(-1, duals.dots(primal), primal);
}

void NullFit::project_dual(Vec dual) const {
  if (!empty()) duals.accumulate(-1, directions.dots(dual), dual);
}

}  // namespace ivanov
