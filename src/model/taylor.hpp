// The tests that the derivative checks are made of.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "ivanov/problem.hpp"

namespace ivanov {

/// A random vector whose entries are about as large as those of `like`, or of size one if it is zero.
Ref<Vec> random_direction(Vec like, std::uint64_t seed);

/// The longest step h of a Taylor test.
constexpr double longest_taylor_step = 0.1;

/// Sets `out` to a function's value a step h along a fixed direction. False refuses the point.
using AlongLine = std::function<bool(double h, Vec out)>;

/// Whether f(h) - f(0) - h derivative falls like h^2. `magnitude` is the size of terms that cancel in f.
DerivativeTest taylor_test(const std::string& callback, const AlongLine& function, Vec derivative,
                           double magnitude = 0);

/// Whether w^T (A v) = (A^T w)^T v. With A for A^T, it tests symmetry.
DerivativeTest transpose_test(const std::string& callback, const std::string& measure, Vec v, Vec image_of_v,
                              Vec w, Vec image_of_w);

}  // namespace ivanov
