// Fitting the directions that a seminorm leaves free, while the rest of x stays.
#pragma once

#include "newton/level.hpp"

namespace ivanov {

/// The offset of least misfit in the box among `offset` plus the null space, by Newton's steps. It is
/// `offset` itself if the model refuses that. The model is left at another point.
Ref<Vec> fit_null_space(Level& level, Ref<Vec> offset);

/// Has the metric weigh each free direction by its curvature, as if it were the stiffest that the ball holds.
/// Lengths and residuals then do not depend on the units of the null space. `curvature` is the largest that
/// has been met in the ball. Nothing changes if the fit lacks a direction.
void weigh_null_space(InnerProduct& metric, const NullFit& fit, double curvature, double multiplier);
/// The same from products of its own. With `must_be_seen`, throws if the misfit has no curvature
/// along a free direction. The model must hold a point with this gradient and multiplier.
void weigh_null_space_afresh(Level& level, Vec gradient, double multiplier, bool must_be_seen);

}  // namespace ivanov
