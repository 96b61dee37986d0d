// Conditioning on the entries that equal bounds fix.
#pragma once

#include "ball/inner_product.hpp"
#include "petsc/hessian.hpp"

namespace ivanov {

/// The metric on the entries that the mask keeps, with the others cut loose. Of its null space, what vanishes
/// on those is left. `whole` is the same metric at work, and must outlive the result. Collective.
Metric restricted(const Metric& metric, InnerProduct& whole, Vec mask);
/// Its rows and columns for the other entries are zero.
Hessian restricted(Hessian hessian, const Ref<Vec>& mask);

}  // namespace ivanov
