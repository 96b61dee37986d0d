#include "model/gradient_differences.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The search for a typical size takes at most so many gradients, and ends once two agree within this factor.
constexpr int most_probes = 6;
constexpr double agreement = 100;

}  // namespace

GradientDifferences::GradientDifferences(Gradient gradient, Point origin, double relative_step,
                                         std::optional<Box> box)
    : gradient_(std::move(gradient)),
      origin_(std::move(origin)),
      relative_step_(relative_step),
      box_(std::move(box)),
      size_(norm(origin_.x)) {}

Ref<Vec> GradientDifferences::moved(double distance, Vec direction) const {
  return box_ ? box_->moved(origin_.x, distance, direction) : displaced(origin_.x, distance, direction);
}

/// False if the model refuses the point.
bool GradientDifferences::add_difference(Vec direction, double distance, Vec out) const {
  const Ref<Vec> second = gradient_(moved(distance, direction));
  if (!second) return false;
  check(VecAXPY(out, 1 / distance, displaced(second, -1, origin_.gradient)));
  return true;
}

// At x = 0 only the function shows the units of x: by the distance over which its curvature changes the
// gradient, or the value, by its own size. Where it shows none, they are taken to be one.
double GradientDifferences::typical_size() const {
  const double slope = norm(origin_.gradient);
  const Ref<Vec> direction = duplicate(origin_.x);
  double size = 1;
  if (slope == 0 && origin_.value == 0) return size;
  for (int probe = 0; probe < most_probes; ++probe) {
    fill_normal(direction, probe);
    const Ref<Vec> point = moved(relative_step_ * size / norm(direction), direction);
    if (norm(point) == 0) continue;
    const Ref<Vec> second = gradient_(point);
    const double change = second ? norm(displaced(second, -1, origin_.gradient)) : infinity;
    const double curvature = std::isfinite(change) ? change / norm(point) : infinity;
    const double shown = std::max(slope / curvature, std::sqrt(std::abs(origin_.value) / curvature));
    if (shown < agreement * size && size < agreement * shown) return shown;
    if (std::isnan(shown)) break;
    // A change that is lost in rounding, or a step far too long, only shows which way to go.
    size = std::clamp(shown, size * relative_step_, size / relative_step_);
  }
  return 1;
}

void GradientDifferences::apply(Vec v, Vec out) {
  check(VecZeroEntries(out));
  if (size_ == 0) size_ = typical_size();
  const double unit = relative_step_ * size_ / norm(v);
  if (!std::isfinite(unit)) return;
  // Entries that a bound blocks are differenced from the other side.
  const Ref<Vec> inward = box_ ? box_->inward(origin_.x, unit, v) : Ref<Vec>(v);
  for (const double side : {1, -1}) {
    const Ref<Vec> part = entrywise(
        [=](double entry, double allowed) { return side * entry * allowed > 0 ? entry : 0; }, v, inward);
    if (norm(part) > 0 && !add_difference(part, side * unit, out) && !box_) add_difference(part, -unit, out);
  }
  // An entry that equal bounds fix has no column, and so for symmetry no row.
  if (box_) check(VecPointwiseMult(out, out, entrywise(std::less<>(), box_->lower, box_->upper)));
}

}  // namespace ivanov
