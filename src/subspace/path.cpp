#include "subspace/path.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The cost changes on the scale of a decade, so this many points in each miss no minimum.
constexpr int points = 8;
/// The error of x hardly changes with the multiplier over this factor.
constexpr double fine_step = 1.03;
/// From this multiple of the highest curvature on, x is the prior.
constexpr double far_above = 1e6;

Coordinates step_of(const DiagonalForm& form, double multiplier) {
  const Coordinates slope = form.gradient + multiplier * form.anchor;
  return (slope.array() == 0).select(0, -slope.array() / (form.curvature.array() + multiplier));
}

double change_of(const DiagonalForm& form, double multiplier) {
  const Coordinates step = step_of(form, multiplier);
  return form.change + step.dot(form.gradient + form.curvature.cwiseProduct(step) / 2);
}

}  // namespace

double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count) {
  const double penalty = multiplier * squared_norm;
  return penalty > 0 ? data_count * penalty / (2 * misfit + penalty) : 0;
}

Path Path::with(std::vector<Mode> modes) const {
  Path path = *this;
  path.modes_ = std::move(modes);
  path.probed_ = true;
  path.forms_[latest_].lacked.reset();
  return path;
}

Path Path::knowing(double variance) const {
  Path path = *this;
  path.variance_ = variance;
  return path;
}

const Path::Piece& Path::form_at(double multiplier) const {
  const auto above = forms_.upper_bound(multiplier);
  return (above == forms_.begin() ? above : std::prev(above))->second;
}

// The fourth root stands in for the logarithm, as it is the same on all processors.
double Path::joined(Quantity quantity, double multiplier) const {
  const auto value = [&](const Piece& form, double at) { return (this->*quantity)(form, at); };
  const Piece& form = form_at(multiplier);
  const auto above = forms_.upper_bound(multiplier);
  if (above == forms_.begin() || above == forms_.end()) return value(form, multiplier);
  const auto root = [](double of) { return std::sqrt(std::sqrt(of)); };
  const double start = root(std::prev(above)->first);
  const double share =
      root(multiplier) > start ? (root(multiplier) - start) / (root(above->first) - start) : 0;
  const double reached = value(form, above->first);
  const double ratio = reached > 0 ? value(above->second, above->first) / reached : 1;
  return value(form, multiplier) * (1 + share * (ratio - 1));
}

double Path::misfit_on(const DiagonalForm& form, double multiplier) const {
  return misfit_ + change_of(form, multiplier);
}

double Path::squared_norm_on(const DiagonalForm& form, double multiplier) const {
  const Coordinates point = (form.curvature.cwiseProduct(form.anchor) - form.gradient).array() /
                            (form.curvature.array() + multiplier);
  return std::max(0.0, std::max(0.0, form.outside) + point.squaredNorm() - least_squared_norm_);
}

double Path::misfit(double multiplier) const {
  return std::max(std::min(joined(&Path::misfit_on, multiplier), most_misfit_), epsilon * misfit_);
}

double Path::squared_norm(double multiplier) const { return joined(&Path::squared_norm_on, multiplier); }

double Path::spent(double multiplier) const {
  const Piece& form = form_at(multiplier);
  const auto curvature = form.curvature.array();
  double sum = (curvature / (curvature + multiplier)).sum();
  for (const Mode& mode : modes_of(form)) sum += mode.count * mode.curvature / (mode.curvature + multiplier);
  return std::max(0.0, sum);
}

double Path::shown(double multiplier) const {
  return data_count_ * misfit(multiplier) / std::max(data_count_ - spent(multiplier), epsilon);
}

double Path::paid(double multiplier) const {
  return parameters_paid(misfit(multiplier), multiplier, squared_norm(multiplier), data_count_);
}

double Path::highest() const {
  double highest = 0;
  for (const auto& [multiplier, form] : forms_) highest = std::max(highest, form.highest);
  return highest;
}

double Path::merit(double multiplier) const {
  return std::min(2 * misfit(multiplier) + multiplier * squared_norm(multiplier), 2 * most_misfit_);
}

double Path::cost(const Piece& form, double multiplier) const {
  double sum = variance_ > 0 ? merit(multiplier) / variance_ : data_count_ * std::log(merit(multiplier));
  for (const double curvature : form.curvature) sum += std::log1p(curvature / multiplier);
  for (const Mode& mode : modes_of(form)) sum += mode.count * std::log1p(mode.curvature / multiplier);
  return sum;
}

std::vector<double> Path::costs(const std::vector<double>& multipliers) const {
  std::vector<double> values;
  double shift = 0;
  auto piece = forms_.begin();
  for (const double multiplier : multipliers) {
    for (; &piece->second != &form_at(multiplier); ++piece) {
      const auto next = std::next(piece);
      if (!values.empty()) shift += cost(piece->second, next->first) - cost(next->second, next->first);
    }
    values.push_back(cost(piece->second, multiplier) + shift);
  }
  return values;
}

double Path::difference(double first, double second) const {
  const std::vector<double> values = costs({std::min(first, second), std::max(first, second)});
  return agreed(comm_, first < second ? values[0] - values[1] : values[1] - values[0]);
}

double Path::rise_with_noise(double factor, double least) const {
  const double best = likeliest(least);
  const Path other = knowing(factor * merit(best) / data_count_);
  return agreed(comm_, data_count_ * (std::log(factor) + 1 / factor - 1)) +
         other.difference(other.likeliest(least), best);
}

double Path::multiplier_for(double level, double least) const {
  double multiplier = std::max(least, epsilon * epsilon * highest());
  while (misfit(multiplier) < level && multiplier < far_above * highest()) multiplier *= fine_step;
  return multiplier;
}

double Path::fitted(double start, double least) const {
  const auto holds = [this](double multiplier) {
    const double gain =
        joined(&Path::misfit_on, multiplier) - joined(&Path::misfit_on, multiplier / closer_fit);
    return 2 * gain <= variance_ * spent(multiplier / closer_fit);
  };
  double multiplier = start;
  while (holds(multiplier) && holds(multiplier * fine_step) && multiplier < far_above * highest())
    multiplier *= fine_step;
  while (multiplier > least && !holds(multiplier)) multiplier /= fine_step;
  return std::max(multiplier, least);
}

double Path::likeliest(double least) const {
  if (highest() == 0) return infinity;
  const auto best_of = [this](double from, double to, double intervals) {
    std::vector<double> multipliers;
    for (int i = 0; i <= intervals; ++i) multipliers.push_back(from * std::pow(to / from, i / intervals));
    const std::vector<double> values = costs(multipliers);
    return multipliers[std::min_element(values.begin(), values.end()) - values.begin()];
  };
  // Below this range even the SVD of J resolves nothing.
  const double low = std::max(least, epsilon * epsilon * highest());
  const double high = far_above * std::max(highest(), low);
  const double rough = best_of(low, high, std::ceil(points * std::log10(high / low)));
  const double spacing = std::pow(10, 1.0 / points);
  return agreed(comm_, best_of(std::max(low, rough / spacing), rough * spacing, points * points));
}

}  // namespace ivanov
