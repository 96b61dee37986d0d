// Why a symmetric matrix has failed as a positive definite one.
#pragma once

#include "ivanov/core.hpp"

namespace ivanov {

enum class Definiteness {
  indefinite,  ///< It has an eigenvalue that is negative beyond rounding error.
  singular,    ///< It has one that is zero to working precision.
  unrefuted    ///< Neither was found.
};

/// Takes up to thousands of products, so it is for explaining a failure.
Definiteness diagnose(const Product& matrix, Vec like);

}  // namespace ivanov
