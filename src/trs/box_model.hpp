// A low-rank quadratic model in a box, minimised for given weights. It calls no product.
#pragma once

#include <optional>
#include <utility>

#include "petsc/box.hpp"
#include "petsc/vectors.hpp"
#include "trs/low_rank.hpp"

namespace ivanov {

/// No curvature of a model may be below this share of its highest, so that Woodbury's formula keeps some
/// digits.
constexpr double least_floor = 1e-12;

/// The merit is m(s) + multiplier/2 |x_k + s|^2 + damping/2 |s|^2.
struct Weights {
  double multiplier = 0;
  double damping = 0;
};

/// A step in the box, with the model's value and gradient there. Its vectors never change.
struct BoxPoint {
  Ref<Vec> step;
  Ref<Vec> gradient;
  double change = 0;
};

/// The model has the matrix B, and takes its value and gradient from the point that it starts at.
class BoxModel {
 public:
  /// The box bounds x.
  BoxModel(InnerProduct& metric, const Box& box) : metric_(metric), whole_(box), face_(metric) {}

  /// x_k
  void set_anchor(Vec point);
  void set_matrix(LowRank matrix) { matrix_ = std::move(matrix); }
  const LowRank& matrix() const { return matrix_; }
  /// The bounds on a step.
  const Box& box() const { return box_; }
  /// x_k + s
  Ref<Vec> position(const BoxPoint& point) const { return displaced(anchor_, 1, point.step); }

  /// The point at origin + length direction, clamped.
  BoxPoint moved(const BoxPoint& origin, double length, Vec direction);
  Ref<Vec> merit_gradient(const BoxPoint& point, const Weights& weights);
  /// How far the merit falls between the points.
  double fall(const BoxPoint& from, const BoxPoint& to, const Weights& weights);
  /// The merit's gradient, less what the bounds hold.
  Ref<Vec> residual(const BoxPoint& point, const Weights& weights);

  /// Descends until the residual is below the tolerance, or for a limited number of faces.
  BoxPoint minimise(BoxPoint point, const Weights& weights, double tolerance);
  /// Those of conjugate gradients, so far.
  long iterations() const { return iterations_; }
  /// How a minimiser moves as the multiplier grows.
  Ref<Vec> tangent(const BoxPoint& point, const Weights& weights);
  /// See Face::spectrum.
  Spectrum spectrum(const BoxPoint& point);

 private:
  /// Newton's step for this gradient on the mask's entries. Null if the gradient is below the tolerance.
  Ref<Vec> newton(Vec gradient, Vec mask, const Weights& weights, double tolerance);
  std::optional<BoxPoint> by_holding(const BoxPoint& point, Ref<Vec> direction, Ref<Vec> mask,
                                     const Weights& weights, double tolerance);
  std::optional<BoxPoint> by_search(const BoxPoint& point, Ref<Vec> direction, Ref<Vec> mask,
                                    const Weights& weights);

  InnerProduct& metric_;
  Box whole_;
  Box box_;
  Ref<Vec> anchor_;
  LowRank matrix_;
  Face face_;
  long iterations_ = 0;
};

}  // namespace ivanov
