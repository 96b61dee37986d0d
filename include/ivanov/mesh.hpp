// Metrics on any mesh, from its matrices. See docs/knowledge.md.
#pragma once

#include <optional>

#include "ivanov/core.hpp"

namespace ivanov {

/// With A = mass + length^2 stiffness:
enum class Smoothness {
  h1,       ///< M = A, so |x|^2 = int x^2 + length^2 |grad x|^2.
  squared,  ///< M = A L^-1 A, with the lumped mass L: the Matern, or bi-Laplacian, prior.
};

/// Both matrices are assembled and symmetric, with no boundary conditions. Algebraic multigrid inverts A.
/// Collective.
IVANOV_API Metric mesh_metric(Mat stiffness, Mat mass, double length, Smoothness smoothness = Smoothness::h1);

/// The same, but the run picks the length by the marginal likelihood, and the smoothness unless it is given.
IVANOV_API Metric learned_metric(Mat stiffness, Mat mass,
                                 std::optional<Smoothness> smoothness = std::nullopt);

}  // namespace ivanov
