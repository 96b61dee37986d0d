#include "radius/likelihood.hpp"

#include <algorithm>
#include <cmath>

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
  const double low = std::max({least, unresolved * highest(), path_->start()});
  const double high = flat_from * std::max(highest(), low);
  const double rough = best_of(low, high, std::ceil(coarse_points * std::log10(high / low)));
  const double spacing = std::pow(10, 1 / coarse_points);
  return best_of(std::max(low, rough / spacing), rough * spacing, fine_points);
}

}  // namespace ivanov
