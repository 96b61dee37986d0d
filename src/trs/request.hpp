// What a subproblem is asked, and what it answers.
//
// About an anchor x_k, the model is m(x) = g^T s + 1/2 s^T A s with s = x - x_k. The ball is centred on
// zero. Norms are those of M, or of its inverse for gradients.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>

#include "ivanov/subproblem.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// Replaces v by a multiple of roughly (A + shift M)^-1 M v.
using Preconditioner = std::function<void(Vec vector, double shift)>;

/// Under a multiplier of this many times the highest curvature, x is as near to the centre as it can be.
constexpr double ample_ratio = 1e8;

struct Anchor {
  Ref<Vec> point;     ///< x_k, or null for zero.
  Ref<Vec> gradient;  ///< g
  /// M^-1 (g + multiplier M x_k), without what the bounds hold. This avoids cancellation near a solution.
  Ref<Vec> residual;
  double multiplier = 0;
  double negligible = 0;   ///< A part of the residual this small may be dropped.
  double misfit_norm = 0;  ///< For A = J^T W J, g = J^T W f with an f of this W-norm.
  double expected_multiplier = 0;
  /// Optional. With it, the subspace grows by preconditioned residuals.
  Preconditioner preconditioner;
};

struct ModelStep {
  SubproblemCase kind = SubproblemCase::interior;
  bool converged = false;
  bool nonconvex = false;
  bool on_sphere = false;        ///< Whether the ball chose the multiplier,
  bool on_target = false;        ///< or the request's target.
  bool short_of_target = false;  ///< Whether the least multiplier allowed leaves m(x) above it.
  double multiplier = 0;         ///< lambda
  double damping = 0;            ///< sigma, the weight of 1/2 |s|^2 that keeps the step short.
  double squared_norm = 0;
  double growth = 0;        ///< |x|^2 - |x_k|^2
  double length = 0;        ///< |s|
  double change = 0;        ///< m(x)
  double slope = 0;         ///< g^T s
  double anchor_slope = 0;  ///< x_k^T M s
  double residual = 0;
  double rounding = 0;  ///< A gradient this small is rounding error. Zero without factors.
  double blind = 0;     ///< The gradient along directions whose curvature is lost in rounding.
  /// The sum of c / (c + lambda) over the curvatures c met: the parameters spent. Infinite if unknown.
  double spent = infinity;
  double lowest = 0;  ///< The extreme curvatures met.
  double highest = 0;
  double centre_gradient = 0;  ///< The model's gradient at the ball's centre: the scale of all gradients.

  /// Adds a step in the null space that gains this much.
  void add_gain(double gain) {
    change -= gain;
    slope -= 2 * gain;
  }
};

/// The step takes the largest multiplier that any of the limits asks for.
struct Request {
  double squared_radius = infinity;
  double min_multiplier = 0;
  double min_multiplier_ratio = 0;  ///< The same, relative to the highest curvature.
  double target = -infinity;        ///< m(x) should not fall below this. The classic solver does not take it.
  /// Nor should value + m(x) fall below this share of the lesser of its values at x_k and at the centre.
  double least_share = 0;
  double value = 0;
  double max_multiplier = infinity;  ///< Bounds what the target may ask for.
  double max_length = infinity;
  double aimed_norm = infinity;  ///< For a ball tv or l1, the R that the multiplier should lead to.

  /// The residual at which a candidate is good enough.
  std::function<double(const ModelStep&)> tolerance;
  double rtol = 1e-8;  ///< The relative accuracy of eigenvalues.
  long max_products = 0;
  bool convex = false;  ///< Whether each negative curvature counts by its size.
  bool check_hard_case = false;
  bool fill_hard_case = true;  ///< Whether the hard case goes on to the sphere along its eigenvector.
  /// While this is true, a solve returns its current candidate.
  std::function<bool()> interrupted = [] { return false; };

  /// The target that counts, where the model changes by `at_centre` on the way to the ball's centre.
  double target_for(double at_centre) const {
    return least_share == 0 ? target
                            : std::max(target, least_share * (value + std::min(at_centre, 0.0)) - value);
  }
};

/// The minimiser for this multiplier or, for zero, for the highest curvature.
inline Request request_at(double multiplier) {
  Request request;
  request.min_multiplier = multiplier;
  request.min_multiplier_ratio = multiplier > 0 ? 0 : 1;
  return request;
}

/// The residual that bounds the relative error of x by rtol. Inside the ball, the lowest curvature
/// stands in for the multiplier.
inline double final_tolerance(const ModelStep& step, double rtol) {
  const double length = std::sqrt(step.squared_norm);
  if (step.multiplier > 0) return rtol * step.multiplier * length;
  return rtol * std::min(step.centre_gradient, std::max(step.lowest, 0.0) * length);
}

}  // namespace ivanov
