#include "radius/likelihood.hpp"

namespace ivanov {
namespace {

/// The cost changes on the scale of a decade, so this many points in each miss no minimum.
constexpr double coarse_points = 8;
/// A second pass puts this many between the neighbours of the best.
constexpr double fine_points = 64;
/// Above this multiple of the highest curvature x is the prior, and the cost is flat.
constexpr double flat_from = 1e6;
/// Below this multiple, even the SVD of J resolves nothing.
constexpr double unresolved = epsilon * epsilon;

}  // namespace

Likelihood::Likelihood(DiagonalForm form, double misfit, double data_count, const std::vector<Mode>& further)
    : form_(std::move(form)), misfit_(misfit), data_count_(data_count), modes_(further) {
  for (const double curvature : form_.curvature) modes_.push_back({curvature, 1});
}

double Likelihood::step(std::size_t i, double multiplier) const {
  const double slope = form_.gradient[i] + multiplier * form_.anchor[i];
  return slope == 0 ? 0 : -slope / (form_.curvature[i] + multiplier);
}

double Likelihood::misfit(double multiplier) const {
  double sum = misfit_;
  for (std::size_t i = 0; i < form_.curvature.size(); ++i) {
    const double s = step(i, multiplier);
    sum += s * (form_.gradient[i] + form_.curvature[i] * s / 2);
  }
  return std::max(sum, epsilon * misfit_);
}

double Likelihood::cost(double multiplier) const {
  double squared_norm = 0;
  for (std::size_t i = 0; i < form_.curvature.size(); ++i) {
    const double x =
        (form_.curvature[i] * form_.anchor[i] - form_.gradient[i]) / (form_.curvature[i] + multiplier);
    squared_norm += x * x;
  }
  double sum = data_count_ * std::log(2 * misfit(multiplier) + multiplier * squared_norm);
  for (const Mode& mode : modes_) sum += mode.count * std::log1p(mode.curvature / multiplier);
  return sum;
}

double Likelihood::spent(double multiplier) const {
  double sum = 0;
  for (const Mode& mode : modes_) sum += mode.count * mode.curvature / (mode.curvature + multiplier);
  return std::max(sum, 0.0);
}

double Likelihood::shown(double multiplier) const {
  return data_count_ * misfit(multiplier) / std::max(data_count_ - spent(multiplier), epsilon);
}

double Likelihood::likeliest(double least) const {
  if (highest() == 0) return infinity;
  const auto best_of = [this](double from, double to, double intervals) {
    double best = from;
    double lowest = infinity;
    for (int i = 0; i <= intervals; ++i) {
      const double multiplier = from * std::pow(to / from, i / intervals);
      if (const double value = cost(multiplier); value < lowest) {
        lowest = value;
        best = multiplier;
      }
    }
    return best;
  };
  const double low = std::max(least, unresolved * highest());
  const double high = flat_from * std::max(highest(), low);
  const double rough = best_of(low, high, std::ceil(coarse_points * std::log10(high / low)));
  const double spacing = std::pow(10, 1 / coarse_points);
  return best_of(std::max(low, rough / spacing), rough * spacing, fine_points);
}

double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count) {
  const double penalty = multiplier * squared_norm;
  return penalty > 0 ? data_count * penalty / (2 * misfit + penalty) : 0;
}

}  // namespace ivanov
