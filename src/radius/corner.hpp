// The corner of an L-curve.
#pragma once

#include <optional>
#include <vector>

#include "ivanov/summary.hpp"

namespace ivanov {

/// A smaller angle is no turn.
constexpr double least_turn = 10 * M_PI / 180;

/// The index at which log misfit against log rho turns most sharply from steep to flat, if it does so
/// clearly anywhere. The points come in order of falling lambda.
std::optional<std::size_t> find_corner(const std::vector<CurvePoint>& curve);

/// How steeply the curve falls at the point, in radians. It is exact, as dr/drho = -lambda/2.
double steepness(const CurvePoint& point);

}  // namespace ivanov
