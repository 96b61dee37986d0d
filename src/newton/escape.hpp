// The way out of a saddle, or off a plateau: a search along one direction, by values of the misfit alone.
#pragma once

#include "newton/position.hpp"

namespace ivanov {

/// A point of the ball along a direction of length one, or against it, whose misfit is lower by more than
/// `least_gain`. The ball may be infinite. Null if none was found. The current point stays.
Ref<Vec> find_lower_point(Position& position, Vec direction, double squared_radius, double least_gain);

}  // namespace ivanov
