#include "newton/escape.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

namespace ivanov {
namespace {

/// A search outwards starts at this share of x's size, and moves by a stride until it is at the inverse
/// share.
constexpr double first_share = 1e-3;
constexpr double stride = 4;
/// Further out, x's size was no guide, and the stride is this.
constexpr double long_stride = 1e4;
/// With no ball, it ends at this multiple of x's size, or of one.
constexpr double furthest = 1e15;
/// It looks for a dip between a flat stretch and a wall until they are this close, relative to the distance,
constexpr double finest_gap = 1e-3;
/// and for one before the first wall down to this share of x's size.
constexpr double least_share = 1e-9;

/// The misfit along a line, pulled back into the box and the ball.
class Line {
 public:
  Line(Position& position, Vec direction, double squared_radius)
      : position_(position), direction_(direction), squared_radius_(squared_radius) {
    const double extent = position.current().extent;
    reach_ = std::min(std::sqrt(squared_radius), furthest * std::max(extent, 1.0));
    size_ = std::min(extent > 0 ? extent : 1, reach_);
  }

  Ref<Vec> offset(double distance) const {
    Level& level = position_.level;
    return level.confined(level.moved(position_.current().offset, distance, direction_), squared_radius_);
  }
  double gain(double distance) const {
    if (position_.level.evaluator.stop_request()) return -infinity;
    return position_.current().misfit - position_.value_at(offset(distance)).value_or(infinity);
  }
  double reach() const { return reach_; }
  /// That of x, or at zero a guess.
  double size() const { return size_; }

 private:
  Position& position_;
  Vec direction_;
  double squared_radius_;
  double reach_;
  double size_;
};

/// Goes on while the misfit falls.
double extend(const Line& line, double distance, double gain) {
  while (std::abs(distance) < line.reach()) {
    const double further = line.gain(2 * distance);
    if (!(further > gain)) break;
    gain = further;
    distance *= 2;
  }
  return distance;
}

/// Walks out on one side while the misfit is flat, and looks before the wall that ends the walk.
std::optional<double> explore(const Line& line, double side, double least_gain) {
  double flat = 0;
  double wall = infinity;
  double length = first_share * line.size();
  while (flat < line.reach() && flat < (1 - finest_gap) * wall && wall > least_share * line.size()) {
    const double gain = line.gain(side * length);
    if (gain > least_gain) return extend(line, side * length, gain);
    (gain >= -least_gain ? flat : wall) = length;
    if (wall == infinity) {
      length = std::min(line.reach(), flat * (first_share * flat < line.size() ? stride : long_stride));
    } else {
      length = flat > 0 ? std::sqrt(flat * wall) : wall / stride;
    }
  }
  return std::nullopt;
}

}  // namespace

Ref<Vec> find_lower_point(Position& position, Vec direction, double squared_radius, double least_gain) {
  const Line line(position, direction, squared_radius);
  std::optional<double> distance = explore(line, 1, least_gain);
  if (!distance) distance = explore(line, -1, least_gain);
  return distance ? line.offset(*distance) : nullptr;
}

}  // namespace ivanov
