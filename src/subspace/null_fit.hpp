// The elimination of a seminorm's null space from a quadratic model.
#pragma once

#include <optional>

#include "ball/inner_product.hpp"
#include "petsc/hessian.hpp"

namespace ivanov {

/// Z spans the null space, with Z^T A Z = I. A step is Z z + P v, where P = I - Z Z^T A. The model then
/// separates: z = -Z^T g whatever the multiplier, and v sees the Schur complement P^T A P. None of this
/// depends on the units of the null space. For a norm, Z is empty and P = I.
class NullFit {
 public:
  explicit NullFit(Vec like) : directions(like), duals(like) {}
  /// Takes a product for each column of the null space. An objective's first fit takes two.
  NullFit(const Hessian& hessian, InnerProduct& metric);

  bool empty() const { return directions.count() == 0; }
  /// Applies P.
  void project(Vec primal) const;
  /// Applies P^T.
  void project_dual(Vec dual) const;

  Block directions;             ///< Z
  Block duals;                  ///< A Z
  std::optional<Block> images;  ///< J Z, if there are factors.
  /// A direction of the null space along which the curvature is not positive, if one was met. Z leaves it out
  /// if the curvature is zero, and otherwise takes its size.
  Ref<Vec> flaw;
  double flaw_curvature = 0;
};

/// The size of the curvature along the direction's entries, each times a random number. It takes a product.
double usual_curvature(const Hessian& hessian, Vec direction);

}  // namespace ivanov
