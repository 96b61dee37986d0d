#include "ball/ball.hpp"

#include <algorithm>
#include <cmath>

namespace ivanov {
namespace {

/// The relative thickness of the sphere. The subspace's basis is orthonormal to far better than this.
constexpr double sphere_slack = 1e-9;

Ref<Vec> unless_full(const Ref<Vec>& mask) {
  return sum(mask) < static_cast<double>(size(mask)) ? mask : nullptr;
}

}  // namespace

bool on_sphere(double squared_norm, double squared_radius) {
  return squared_norm >= squared_radius * (1 - sphere_slack);
}

bool within_ball(double squared_norm, double squared_radius) {
  return squared_norm <= squared_radius * (1 + sphere_slack);
}

double Ball::penalty_rise(Vec from, Vec to) const {
  const Ref<Vec> move = displaced(to, -1, from);
  return sharp() ? regulariser->rise(from, move) : dot(move, normal(displaced(to, 1, from))) / 2;
}

Ref<Vec> Ball::moved(Vec offset, double length, Vec direction) const {
  return box ? box->moved(offset, length, direction) : displaced(offset, length, direction);
}

double Ball::reach(Vec offset, Vec direction, double squared_radius) const {
  const double room = std::max(0.0, squared_radius - squared_norm(offset));
  const double slope = dot(direction, normal(offset));
  const double curvature = squared_norm(direction);
  if (2 * slope + curvature <= room) return 1;
  const double root = std::sqrt(slope * slope + room * curvature);
  return slope > 0 ? room / (slope + root) : (root - slope) / curvature;
}

// It moves straight towards a point of least norm, so it stays in the box.
Ref<Vec> Ball::confined(Vec offset, double squared_radius) const {
  // A solution may lie outside by rounding. To shrink it would lift its entries off their bounds.
  if (within_ball(squared_norm(offset), squared_radius)) return offset;
  const Ref<Vec> hub = nearest ? nearest
                       : box   ? duplicate(offset)
                               : displaced(offset, -1, metric.ball_part(offset));
  const Ref<Vec> way = displaced(offset, -1, hub);
  return moved(hub, reach(hub, way, squared_radius), way);
}

Ref<Vec> Ball::inside(Vec offset) const { return box ? unless_full(box->inside(offset)) : nullptr; }

Ref<Vec> Ball::free_entries(Vec offset, Vec gradient) const {
  return box ? unless_full(box->unblocked(offset, -1, gradient)) : nullptr;
}

}  // namespace ivanov
