// Dense references for bounds, seminorms and error bars.
#pragma once

#include "support/support.hpp"

namespace support {

/// first + factor second
Values plus(Values first, double factor, const Values& second);
Dense plus(Dense first, double factor, const Dense& second);
/// By Gaussian elimination, for a positive definite matrix.
Values solved(Dense matrix, Values right_side);
Dense inverse(const Dense& matrix);
/// argmin 1/2 x^T H x - b^T x in the box, by changing one bound at a time.
Values boxed_minimiser(const Dense& hessian, const Values& right_side, const Values& lower,
                       const Values& upper);
double relative_distance(const Values& found, const Values& expected);

/// D^T D for the differences of this order, plus `shift` times the identity.
Dense roughness(std::size_t size, int order, double shift = 0);
/// The matrix, with the span of these orthonormal rows as its null space, and the constant too if asked.
Ref<Mat> with_null_space(const Dense& matrix, bool constant, const Dense& others = {});
/// The same products, with no entries to be had.
Ref<Mat> as_shell(const Ref<Mat>& matrix);

/// The normal equations of 1/2 |A x - y|^2 / sigma^2 + lambda/2 |x - prior|_M^2.
struct Normal {
  Normal(const Dense& matrix, const Values& data, double sigma, double multiplier, const Dense& metric,
         double prior = 0);
  Dense hessian;
  Values right_side;
};

}  // namespace support
