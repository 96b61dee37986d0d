#include "newton/centre.hpp"

#include <algorithm>
#include <cmath>

#include "petsc/errors.hpp"
#include "trs/deflated.hpp"

namespace ivanov {
namespace {

constexpr int most_steps = 30;
constexpr int most_halvings = 30;
/// The fit ends when a step promises less than this share of the misfit.
constexpr double negligible_gain = 1e-10;
/// A curvature below this share of an average one is no more than a model's entries in single precision
/// leave.
constexpr double unseen_share = 1e-12;

NullBlock block_of(Level& level) {
  Anchor anchor;
  anchor.product = level.evaluator.hessian(Curvature::safe);
  return {anchor, level.metric.null_space()};
}

/// The block's least curvature over the misfit's usual one. Without a model and data, curvature says nothing
/// of whether the misfit slopes, and the share is one.
double seen_share(Level& level, const NullBlock& block) {
  if (!level.evaluator.semidefinite(Curvature::safe)) return 1;
  const Ref<Vec> random = duplicate(level.layout);
  const Ref<Vec> image = duplicate(level.layout);
  fill_normal(random, 9);
  level.evaluator.hessian(Curvature::safe)(random, image);
  const double usual = std::max(block.highest(), dot(random, image) / dot(random, random));
  return usual > 0 ? std::abs(block.lowest()) / usual : 1;
}

}  // namespace

Ref<Vec> fit_null_space(Level& level, Ref<Vec> offset) {
  const NullSpace& null_space = level.metric.null_space();
  const Ref<Vec> gradient = duplicate(offset);
  const auto value_at = [&](Vec at) { return level.evaluator.value(level.point(at)).value_or(infinity); };
  for (int step = 0; step < most_steps && !level.evaluator.stop_request(); ++step) {
    const double misfit = value_at(offset);
    if (misfit == infinity) break;
    level.evaluator.gradient(gradient);
    const Coordinates slope = null_space.coordinates(gradient);
    const NullBlock block = block_of(level);
    if (step == 0 && seen_share(level, block) <= unseen_share) break;
    const Coordinates weights = block.solve(slope);
    if (!(dot(slope, weights) > negligible_gain * std::abs(misfit))) break;
    const Ref<Vec> direction = duplicate(offset);
    null_space.accumulate(-1, weights, direction);
    double length = level.offsets ? std::min(1.0, level.offsets->first_hit(offset, direction)) : 1;
    const bool exact = length == 1 && level.evaluator.quadratic();
    int halvings = length > 0 ? 0 : most_halvings;
    for (; halvings < most_halvings && !(value_at(level.moved(offset, length, direction)) < misfit);
         ++halvings)
      length /= 2;
    if (halvings == most_halvings) break;
    offset = level.moved(offset, length, direction);
    if (exact) break;
  }
  return offset;
}

void require_null_space_seen(Level& level) {
  if (level.metric.null_space().empty()) return;
  const double share = seen_share(level, block_of(level));
  require(share > unseen_share, "the data do not see the metric's null space: one of its directions has ",
          share, " of the misfit's usual curvature, so nothing determines it. Use a metric that holds it");
}

}  // namespace ivanov
