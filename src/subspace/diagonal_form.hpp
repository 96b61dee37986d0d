// A quadratic model on a subspace, in the eigenvectors of its matrix there.
#pragma once

#include "linalg/dense.hpp"

namespace ivanov {

/// For a step with the coordinates s, the model's value is change + sum(gradient s + curvature s^2 / 2), and
/// the point has the squared norm outside + |anchor + s|^2.
struct DiagonalForm {
  Coordinates curvature;  ///< Ascending.
  Coordinates anchor;
  Coordinates gradient;
  double change = 0;
  double outside = 0;
  double outside_step = 0;  ///< The square of the part of the step that is fixed.
  double highest = 0;       ///< The largest curvature known, in size.
  double flat = 0;          ///< A curvature below this is lost in the errors of the products.
  Coordinates probe;        ///< The coordinates of a further gradient, if one was asked for.
};

}  // namespace ivanov
