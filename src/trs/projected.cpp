#include "trs/projected.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

namespace ivanov {
namespace {

/// Negative curvature counts from this multiple of the resolution on.
constexpr double clearly_negative = 16;
constexpr double tiny = 1e-100;

/// Narrows [low, high] geometrically around the point from which `enough` holds. Returns the upper end.
double bisect(double low, double high, double ratio, const std::function<bool(double)>& enough) {
  while (high > ratio * low) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (enough(middle) ? high : low) = middle;
  }
  return high;
}

/// The path x(lambda) of a diagonal model. It is followed in the offset of lambda from the pole, which
/// stays accurate in nearly hard cases where lambda itself cannot.
class Path {
 public:
  Path(const Coordinates& curvature, const Coordinates& anchor, const Coordinates& gradient, double damping)
      : curvature_(curvature),
        anchor_(anchor),
        gradient_(gradient),
        damping_(damping),
        pole_(std::max(0.0, -curvature.front() - damping)) {}

  double pole() const { return pole_; }

  double point(std::size_t i, double offset) const {
    return right_side(i) == 0 ? 0 : right_side(i) / (gap(i) + offset);
  }

  double step(std::size_t i, double offset) const {
    // The first form does not cancel when the step is short, and the second is safe near the pole.
    if (gap(i) + offset > 1e-3 * pole_)
      return -(gradient_[i] + (pole_ + offset) * anchor_[i]) / (gap(i) + offset);
    return point(i, offset) - anchor_[i];
  }

  double change(double offset) const {
    double sum = 0;
    for (std::size_t i = 0; i < anchor_.size(); ++i) {
      const double s = step(i, offset);
      sum += s * (gradient_[i] + curvature_[i] * s / 2);
    }
    return sum;
  }

  /// The least offset, from `offset` on, at which the point is in the ball. Newton's method on 1/|x|
  /// rises to it monotonically.
  double offset_within(double radius, double offset) const {
    for (std::size_t i = 0; i < anchor_.size(); ++i) {
      offset = std::max(offset, std::abs(right_side(i)) / radius - gap(i));
    }
    for (int iteration = 0; iteration < 200; ++iteration) {
      double squared = 0;
      double derivative = 0;
      for (std::size_t i = 0; i < anchor_.size(); ++i) {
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
  double gap(std::size_t i) const {
    return pole_ > 0 ? curvature_[i] - curvature_.front() : std::max(curvature_[i] + damping_, tiny);
  }
  double right_side(std::size_t i) const { return (curvature_[i] + damping_) * anchor_[i] - gradient_[i]; }

  const Coordinates& curvature_;
  const Coordinates& anchor_;
  const Coordinates& gradient_;
  double damping_;
  double pole_;
};

class DiagonalModel {
 public:
  DiagonalModel(const Spectrum& spectrum, const DiagonalForm& form)
      : curvature_(form.curvature),
        anchor_(form.anchor),
        gradient_(form.gradient),
        scale_(spectrum.radius()),
        flat_(std::max(spectrum.resolution, spectrum.error) * scale_) {}

  ProjectedStep solve(const Request& request, double damping) const {
    const Path path(curvature_, anchor_, gradient_, damping);
    ProjectedStep result;
    double offset =
        std::max({request.min_multiplier, request.min_multiplier_ratio * scale_, path.pole()}) - path.pole();
    if (request.squared_radius < infinity) {
      offset = path.offset_within(std::sqrt(request.squared_radius), offset);
    } else {
      // With no sphere to land on, keep clear of the pole, where x runs off along one eigenvector.
      offset = std::max({offset, 0.02 * path.pole(), tiny});
    }
    const double target = target_of(request, at_centre());
    result.summary.short_of_target = target == -infinity || path.change(offset) >= target;
    if (!result.summary.short_of_target) {
      const double most = std::max(offset, std::min(request.max_multiplier, 1 / tiny) - path.pole());
      offset = bisect(offset, most, 1 + 1e-12, [&](double at) { return path.change(at) >= target; });
      result.summary.on_target = offset < most;
    }

    result.step.resize(anchor_.size());
    for (std::size_t i = 0; i < anchor_.size(); ++i) result.step[i] = path.step(i, offset);
    if (path.pole() > 0 && offset == 0 && request.fill_hard_case) fill(request.squared_radius, result.step);
    result.summary.multiplier = path.pole() + offset;
    result.summary.damping = damping;
    result.summary.kind = offset < 1e-8 * path.pole() ? SubproblemCase::hard
                          : offset > 0                ? SubproblemCase::boundary
                                                      : SubproblemCase::interior;
    measure(result.step, result.summary);
    return result;
  }

  /// A damping under which no feasible anchor moves further than `length`.
  double ample_damping(double length) const { return 2 * scale_ + 2 * norm(gradient_) / length; }

 private:
  double at_centre() const {
    double sum = 0;
    for (std::size_t i = 0; i < anchor_.size(); ++i)
      sum += anchor_[i] * (curvature_[i] * anchor_[i] / 2 - gradient_[i]);
    return sum;
  }

  /// The hard case: go on to the sphere along the lowest eigenvector, on the anchor's side.
  void fill(double squared_radius, Coordinates& step) const {
    Coordinates point = anchor_;
    add_scaled(point, 1, step);
    step[0] += std::copysign(std::sqrt(std::max(0.0, squared_radius - dot(point, point))), anchor_[0]);
  }

  void measure(const Coordinates& step, ModelStep& summary) const {
    summary.spent = 0;
    for (std::size_t i = 0; i < step.size(); ++i) {
      summary.squared_norm += (anchor_[i] + step[i]) * (anchor_[i] + step[i]);
      summary.change += step[i] * (gradient_[i] + curvature_[i] * step[i] / 2);
      if (std::abs(curvature_[i]) <= flat_) summary.blind = std::hypot(summary.blind, gradient_[i]);
      if (curvature_[i] > flat_) summary.spent += curvature_[i] / (curvature_[i] + summary.multiplier);
    }
    summary.length = norm(step);
    summary.slope = dot(gradient_, step);
    summary.anchor_slope = dot(anchor_, step);
    summary.lowest = curvature_.front();
    summary.highest = scale_;
    summary.nonconvex = curvature_.front() < 0;
  }

  const Coordinates& curvature_;
  const Coordinates& anchor_;
  const Coordinates& gradient_;
  double scale_;
  double flat_;
};

}  // namespace

DiagonalForm diagonalise(const Spectrum& spectrum, const Coordinates& anchor, const Coordinates& gradient,
                         bool semidefinite, double rounding) {
  DiagonalForm form{spectrum.values, project(spectrum.vectors, anchor), project(spectrum.vectors, gradient)};
  if (form.curvature.empty()) return form;
  if (semidefinite ||
      form.curvature.front() >=
          -std::max(clearly_negative * spectrum.resolution, spectrum.error) * spectrum.radius()) {
    for (double& value : form.curvature) value = std::max(value, spectrum.resolution * spectrum.radius());
  }
  for (double& entry : form.gradient) {
    if (std::abs(entry) <= rounding) entry = 0;
  }
  return form;
}

ProjectedStep solve_projected(const Spectrum& spectrum, const DiagonalForm& form, const Request& request) {
  if (spectrum.values.empty()) {
    ProjectedStep none;
    none.summary.short_of_target = true;
    none.summary.spent = 0;
    return none;
  }
  const DiagonalModel model(spectrum, form);
  ProjectedStep result = model.solve(request, 0);
  if (result.summary.length > request.max_length) {
    const double ample = model.ample_damping(request.max_length);
    result = model.solve(request, bisect(ample * 1e-30, ample, 1.02, [&](double damping) {
                           return model.solve(request, damping).summary.length <= request.max_length;
                         }));
  }
  result.step = combine(spectrum.vectors, result.step);
  return result;
}

}  // namespace ivanov
