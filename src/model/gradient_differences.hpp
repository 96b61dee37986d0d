// Products with a Hessian from differences of gradients.
#pragma once

#include <functional>
#include <optional>

#include "ball/box.hpp"

namespace ivanov {

class GradientDifferences {
 public:
  /// Returns null where the model refuses the point.
  using Gradient = std::function<Ref<Vec>(Vec x)>;

  struct Point {
    Ref<Vec> x;
    double value = 0;
    Ref<Vec> gradient;
  };

  /// The relative step is the root of a gradient's relative error. No point outside the box is evaluated.
  GradientDifferences(Gradient gradient, Point origin, double relative_step, std::optional<Box> box);

  void apply(Vec v, Vec out);

 private:
  Ref<Vec> moved(double distance, Vec direction) const;
  bool add_difference(Vec direction, double distance, Vec out) const;
  double typical_size() const;

  Gradient gradient_;
  Point origin_;
  double relative_step_;
  std::optional<Box> box_;
  double size_;  ///< Of x. If that is zero, the first product finds one.
};

}  // namespace ivanov
