#include "newton/escape.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

namespace ivanov {
namespace {

/// A search outwards starts at this share of x's size, and moves by a stride until it is at the inverse
/// share. Further out, x's size was no guide, and the strides are far longer. It looks for a dip between a
/// flat stretch and a wall until the gap is this share of the distance.
constexpr double share = 1e-3;
constexpr double stride = 4;

/// The misfit along a line, pulled back into the box and the ball.
class Line {
 public:
  Line(Position& position, Vec direction, double squared_radius)
      : position_(position), direction_(direction), squared_radius_(squared_radius) {
    const double extent = position.current().extent;
    reach_ = std::min(std::sqrt(squared_radius), std::max(extent, 1.0) / (stride * epsilon));
    size_ = std::min(extent > 0 ? extent : 1, reach_);
  }

  Ref<Vec> offset(double distance) const {
    return position_.ball.confined(position_.ball.moved(position_.current().offset, distance, direction_),
                                   squared_radius_);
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
  double length = share * line.size();
  while (flat < line.reach() && flat < (1 - share) * wall && wall > share * share * share * line.size()) {
    const double gain = line.gain(side * length);
    if (gain > least_gain) return extend(line, side * length, gain);
    (gain >= -least_gain ? flat : wall) = length;
    if (wall == infinity) {
      length = std::min(line.reach(), flat * (share * flat < line.size() ? stride : stride / share));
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
