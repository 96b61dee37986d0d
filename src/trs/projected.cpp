#include "trs/projected.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

namespace ivanov {
namespace {

constexpr double tiny = 1e-100;

/// Narrows [low, high] geometrically around the point from which `enough` holds. Returns the upper end.
double bisect(double low, double high, double ratio, const std::function<bool(double)>& enough) {
  while (high > ratio * low) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (enough(middle) ? high : low) = middle;
  }
  return high;
}

/// The minimisers x(lambda) of a diagonal model. They are followed in the offset of lambda from the pole,
/// which stays accurate in nearly hard cases where lambda itself cannot.
class Secular {
 public:
  Secular(const DiagonalForm& form, double damping)
      : form_(form),
        size_(form.curvature.size()),
        damping_(damping),
        pole_(size_ > 0 ? std::max(0.0, -form.curvature[0] - damping) : 0) {}

  double pole() const { return pole_; }

  double point(Index i, double offset) const {
    return right_side(i) == 0 ? 0 : right_side(i) / (gap(i) + offset);
  }

  double step(Index i, double offset) const {
    // The first form does not cancel when the step is short, and the second is safe near the pole.
    if (gap(i) + offset > 1e-3 * pole_)
      return -(form_.gradient[i] + (pole_ + offset) * form_.anchor[i]) / (gap(i) + offset);
    return point(i, offset) - form_.anchor[i];
  }

  double change(double offset) const {
    double sum = form_.change;
    for (Index i = 0; i < size_; ++i) {
      const double s = step(i, offset);
      sum += s * (form_.gradient[i] + form_.curvature[i] * s / 2);
    }
    return sum;
  }

  /// The least offset, from `offset` on, at which the point is in the ball. Newton's method on 1/|x|
  /// rises to it monotonically.
  double offset_within(double radius, double offset) const {
    for (Index i = 0; i < size_; ++i) offset = std::max(offset, std::abs(right_side(i)) / radius - gap(i));
    for (int iteration = 0; iteration < 200; ++iteration) {
      double squared = 0;
      double derivative = 0;
      for (Index i = 0; i < size_; ++i) {
        const double y = point(i, offset) / radius;
        squared += y * y;
        if (y != 0) derivative += y * y / (gap(i) + offset);
      }
      const double next = offset + (std::sqrt(squared) - 1) * squared / derivative;
      if (squared <= 1 + 4 * epsilon || !(next > offset)) break;
      offset = next;
    }
    return offset;
  }

 private:
  double gap(Index i) const {
    return pole_ > 0 ? form_.curvature[i] - form_.curvature[0]
                     : std::max(form_.curvature[i] + damping_, tiny);
  }
  double right_side(Index i) const {
    return (form_.curvature[i] + damping_) * form_.anchor[i] - form_.gradient[i];
  }

  const DiagonalForm& form_;
  Index size_;
  double damping_;
  double pole_;
};

void measure(const DiagonalForm& form, const Coordinates& step, ModelStep& summary) {
  summary.spent = 0;
  double blind = 0;
  for (Index i = 0; i < step.size(); ++i) {
    const double curvature = form.curvature[i];
    if (std::abs(curvature) <= form.flat) blind += form.gradient[i] * form.gradient[i];
    if (curvature > form.flat) summary.spent += curvature / (curvature + summary.multiplier);
  }
  summary.blind = std::sqrt(blind);
  summary.squared_norm = form.outside + (form.anchor + step).squaredNorm();
  summary.length = std::sqrt(form.outside_step + step.squaredNorm());
  summary.slope = form.gradient.dot(step) + 2 * form.change;
  summary.change = form.change + step.dot(form.gradient + form.curvature.cwiseProduct(step) / 2);
  summary.anchor_slope = form.anchor.dot(step);
  summary.growth = 2 * summary.anchor_slope + step.squaredNorm();
  summary.lowest = step.size() > 0 ? form.curvature[0] : 0;
  summary.highest = form.highest;
  summary.nonconvex = summary.lowest < 0;
}

}  // namespace

DiagonalForm diagonalise(const Spectrum& spectrum, const Coordinates& anchor, const Coordinates& gradient,
                         bool semidefinite, double error, double rounding) {
  const Index rows = spectrum.vectors.rows();
  DiagonalForm form{spectrum.values, spectrum.vectors.transpose() * resized(anchor, rows),
                    spectrum.vectors.transpose() * resized(gradient, rows)};
  form.highest = spectrum.radius();
  form.flat = std::max(spectrum.resolution, error) * form.highest;
  if (form.curvature.size() == 0) return form;
  if (semidefinite || form.curvature[0] >= -std::max(16 * spectrum.resolution, 4 * error) * form.highest)
    form.curvature = form.curvature.cwiseMax(spectrum.resolution * form.highest);
  form.gradient = (form.gradient.array().abs() <= rounding).select(0, form.gradient);
  return form;
}

ProjectedStep solve_damped(const DiagonalForm& form, const Request& request, double damping) {
  if (request.convex && (form.curvature.array() < 0).any()) {
    DiagonalForm convex = form;
    convex.curvature = form.curvature.cwiseAbs();
    ProjectedStep result = solve_damped(convex, request, damping);
    result.summary.nonconvex = true;
    return result;
  }
  const Secular path(form, damping);
  ProjectedStep result;
  ModelStep& summary = result.summary;
  const double least =
      std::max({request.min_multiplier, request.min_multiplier_ratio * form.highest, path.pole()}) -
      path.pole();
  const double room = request.squared_radius - form.outside;
  // With no sphere to land on, keep clear of the pole, where x runs off along one eigenvector.
  double offset = room < infinity ? path.offset_within(std::sqrt(room), least)
                                  : std::max({least, 0.02 * path.pole(), tiny});
  summary.on_sphere = room < infinity && offset > least;

  const double at_centre =
      form.change + form.anchor.dot(form.curvature.cwiseProduct(form.anchor) / 2 - form.gradient);
  const double target = request.target_for(at_centre);
  summary.short_of_target = target == -infinity || path.change(offset) >= target;
  if (!summary.short_of_target) {
    const double most = std::max(offset, std::min(request.max_multiplier, 1 / tiny) - path.pole());
    offset =
        bisect(std::max(offset, tiny), most, 1 + 1e-12, [&](double at) { return path.change(at) >= target; });
    summary.on_target = offset < most;
    summary.on_sphere = false;
  }

  result.step.resize(form.anchor.size());
  for (Index i = 0; i < result.step.size(); ++i) result.step[i] = path.step(i, offset);
  if (path.pole() > 0 && offset == 0 && request.fill_hard_case) {
    // The hard case: go on to the sphere along the lowest eigenvector, on the anchor's side.
    const double left = room - (form.anchor + result.step).squaredNorm();
    result.step[0] += std::copysign(std::sqrt(std::max(0.0, left)), form.anchor[0]);
    summary.on_sphere = true;
  }
  summary.multiplier = path.pole() + offset;
  summary.damping = damping;
  summary.kind = offset < 1e-8 * path.pole() ? SubproblemCase::hard
                 : offset > 0                ? SubproblemCase::boundary
                                             : SubproblemCase::interior;
  measure(form, result.step, summary);
  return result;
}

ProjectedStep solve_projected(const DiagonalForm& form, const Request& request) {
  ProjectedStep result = solve_damped(form, request, 0);
  if (result.summary.length <= request.max_length) return result;
  // Under this damping, no anchor in the ball moves further than the length allowed.
  const double pull = form.gradient.norm() + request.min_multiplier * form.anchor.norm();
  const double ample = 2 * form.highest + 2 * pull / request.max_length;
  const auto short_enough = [&](double damping) {
    return solve_damped(form, request, damping).summary.length <= request.max_length;
  };
  return solve_damped(form, request, bisect(ample * 1e-30, ample, 1.02, short_enough));
}

}  // namespace ivanov
