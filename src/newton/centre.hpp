// Fitting the directions that a seminorm leaves free, while the rest of x stays.
#pragma once

#include "newton/level.hpp"

namespace ivanov {

/// The offset of least misfit in the box among `offset` plus the null space, by Newton's steps. It is
/// `offset` itself if the model refuses that. The model is left at another point.
Ref<Vec> fit_null_space(Level& level, Ref<Vec> offset);

/// Throws if the misfit has no curvature along some direction of the null space, at the model's latest point.
void require_null_space_seen(Level& level);

}  // namespace ivanov
