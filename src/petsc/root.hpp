// Random vectors with a given covariance.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

/// Applies an R with R R^T = A, to within about 1%, by products with the semidefinite A alone. It takes about
/// 2.5 times the root of A's condition number, after scaling by `diagonal` unless that is null. Collective.
Product square_root(Product matrix, Vec like, Vec diagonal);

}  // namespace ivanov
