// From A = mass + length^2 stiffness to a metric, whatever the mesh.
#pragma once

#include <functional>

#include "ivanov/mesh.hpp"

namespace ivanov {

/// `precondition` sets up conjugate gradients for A. `lumped` is the diagonal mass. Collective.
Metric smooth_metric(const Ref<Mat>& matrix, const Ref<Vec>& lumped, Smoothness smoothness,
                     const std::function<void(KSP)>& precondition);

/// Refuses a length that is negative or not finite.
void require_length(double length);

}  // namespace ivanov
