// Metrics, sensors and multigrid on a DMDA in one to three dimensions.
//
// The grid has one unknown a node and no periodic side, and but for multigrid must be uniform. It covers the
// bounding box of its coordinates, or the unit cube if it has none. Every call is collective.
#pragma once

#include <petscdmda.h>

#include <array>
#include <optional>
#include <vector>

#include "ivanov/mesh.hpp"

namespace ivanov {

/// |x|^2 = int x^2, by the trapezoidal rule.
IVANOV_API Metric l2_metric(DM grid);

/// |x|^2 = int x^2 + length^2 |grad x|^2, inverted by multigrid.
IVANOV_API Metric h1_metric(DM grid, double length);

/// The metrics of `mesh_metric`, with a length for each axis.
IVANOV_API Metric grid_metric(DM grid, const std::array<double, 3>& lengths,
                              Smoothness smoothness = Smoothness::h1);

/// The same, but the run picks one length by the marginal likelihood, and the smoothness unless it is given.
IVANOV_API Metric learned_metric(DM grid, std::optional<Smoothness> smoothness = std::nullopt);

/// Interpolates a grid function multilinearly: row i reads it at points[i]. All ranks pass all points.
IVANOV_API Ref<Mat> point_observations(DM grid, const std::vector<std::array<double, 3>>& points);

/// Preconditions `ksp` by geometric multigrid with Galerkin operators. The grid is halved while it has
/// an even number of cells a side; algebraic multigrid takes over if what remains is large.
IVANOV_API void use_multigrid(KSP ksp, DM grid);

}  // namespace ivanov
