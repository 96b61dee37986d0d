#include "radius/corner.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

namespace ivanov {
namespace {

/// Both legs of an L must be this long, in natural logarithms. Shorter ones are steps between singular
/// values.
constexpr double leg = 0.5;

double distance(const CurvePoint& from, const CurvePoint& to) {
  return std::hypot(std::log(to.rho / from.rho), std::log(to.misfit / from.misfit));
}

double chord_steepness(const CurvePoint& from, const CurvePoint& to) {
  return std::atan2(std::log(from.misfit / to.misfit), std::log(to.rho / from.rho));
}

/// The angle between the legs that meet at point i, or zero if one is missing.
double turn(const std::vector<CurvePoint>& curve, std::size_t i) {
  std::size_t before = i;
  std::size_t after = i;
  while (before > 0 && distance(curve[before], curve[i]) < leg) --before;
  while (after + 1 < curve.size() && distance(curve[i], curve[after]) < leg) ++after;
  if (distance(curve[before], curve[i]) < leg || distance(curve[i], curve[after]) < leg) return 0;
  return chord_steepness(curve[before], curve[i]) - chord_steepness(curve[i], curve[after]);
}

}  // namespace

double steepness(const CurvePoint& point) { return std::atan2(point.lambda * point.rho, 2 * point.misfit); }

std::optional<std::size_t> find_corner(const std::vector<CurvePoint>& curve) {
  std::vector<double> turns(curve.size());
  for (std::size_t i = 0; i < curve.size(); ++i) turns[i] = turn(curve, i);
  if (turns.empty()) return std::nullopt;
  const double needed = std::max(least_turn, 0.7 * *std::max_element(turns.begin(), turns.end()));

  std::optional<std::size_t> corner;
  double sharpest = 0;
  for (std::size_t i = 1; i + 1 < curve.size(); ++i) {
    // The added length keeps a cluster of nearly equal points from looking infinitely sharp.
    const double curvature =
        (steepness(curve[i - 1]) - steepness(curve[i + 1])) / (distance(curve[i - 1], curve[i + 1]) + 0.01);
    if (turns[i] >= needed && curvature > sharpest) {
      sharpest = curvature;
      corner = i;
    }
  }
  return corner;
}

}  // namespace ivanov
