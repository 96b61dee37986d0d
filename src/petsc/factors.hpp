// A matrix in the form that least squares gives it.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

/// A = J^T W J, with W positive semidefinite. Applying the factors apart does not square J's condition.
struct Factors {
  Ref<Vec> range;    ///< Lays out J v.
  Product forward;   ///< J
  Product weight;    ///< W
  Product backward;  ///< J^T
};

}  // namespace ivanov
