// Where the offset d = x - prior may lie: in a ball d^T M d <= rho or R(d) <= rho, and in a box if there are
// bounds.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "ball/box.hpp"
#include "ball/inner_product.hpp"
#include "ball/regulariser.hpp"

namespace ivanov {

/// The radius is an argument, as it changes during a run. Every member is collective.
class Ball {
 public:
  /// The box bounds the offset.
  explicit Ball(std::shared_ptr<InnerProduct> inner_product, std::optional<Box> bounds = std::nullopt)
      : metric(*inner_product), box(std::move(bounds)), owned_(std::move(inner_product)) {}

  /// The same ball with other bounds.
  Ball with(std::optional<Box> bounds) const { return Ball(owned_, std::move(bounds)); }
  /// Whether there is neither a box nor a null space.
  bool plain() const { return !box && metric.null_space().empty(); }

  /// Whether the ball is that of R now. The metric then only measures steps and residuals.
  bool sharp() const { return regulariser && regulariser->sharp(); }

  /// What rho bounds.
  double squared_norm(Vec offset) const {
    return sharp() ? regulariser->value(offset) : metric.ball_squared_norm(offset);
  }
  /// The gradient of the penalty |d|^2 / 2 or R. It is valid until the next call, or the metric's next
  /// product.
  Vec normal(Vec offset) const {
    return sharp() ? (normal_ = regulariser->gradient(offset)).get() : metric.ball_image(offset);
  }
  /// The change of that penalty from one offset to another.
  double penalty_rise(Vec from, Vec to) const;

  Ref<Vec> clamped(Vec offset) const { return box ? box->clamped(offset) : Ref<Vec>(offset); }
  /// offset + length direction, clamped to the box.
  Ref<Vec> moved(Vec offset, double length, Vec direction) const;
  /// The largest t up to one for which offset + t direction is in the ball, as the offset is.
  double reach(Vec offset, Vec direction, double squared_radius) const;
  /// An offset of the box, drawn into the ball if it lies outside.
  Ref<Vec> confined(Vec offset, double squared_radius) const;

  /// The mask of the entries that are on no bound. Null if that is all of them.
  Ref<Vec> inside(Vec offset) const;
  /// The mask of the entries that no bound holds against a descent along this gradient. Null if that is all.
  Ref<Vec> free_entries(Vec offset, Vec gradient) const;

  InnerProduct& metric;
  std::optional<Box> box;
  std::shared_ptr<Regulariser> regulariser;  ///< Null for a ball that stays quadratic.
  /// The offset of least norm in the box. Null if that is zero.
  Ref<Vec> nearest;
  double least_squared_norm = 0;

 private:
  std::shared_ptr<InnerProduct> owned_;
  mutable Ref<Vec> normal_;
};

/// Whether a point of this squared norm is on the sphere, but for rounding.
bool on_sphere(double squared_norm, double squared_radius);
/// Whether a point is inside, or outside by no more than rounding error.
bool within_ball(double squared_norm, double squared_radius);

}  // namespace ivanov
