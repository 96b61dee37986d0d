// Giving a metric its null space, for the front ends.
#pragma once

#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// Gives the matrix the span of these directions as its MatNullSpace. They need not be orthonormal.
IVANOV_API void set_null_space(Mat matrix, const std::vector<Ref<Vec>>& directions);

}  // namespace ivanov
