#include "model/taylor.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

double root_mean_square(Vec vector) { return norm(vector) / std::sqrt(static_cast<double>(size(vector))); }

}  // namespace

Ref<Vec> random_direction(Vec like, std::uint64_t seed) {
  Ref<Vec> direction = duplicate(like);
  fill_normal(direction, seed);
  if (const double scale = root_mean_square(like); scale > 0) check(VecScale(direction, scale));
  update_ghosts(direction);
  return direction;
}

DerivativeTest taylor_test(const std::string& callback, const AlongLine& function, Vec derivative,
                           double magnitude) {
  if (!std::isfinite(norm(derivative))) return {callback, "entries that are not finite", 1, false};
  const Ref<Vec> base = duplicate(derivative);
  const Ref<Vec> remainder = duplicate(derivative);
  require(function(0, base), "the model refuses the point of the derivative check");
  const double rounding = 1e-12 * (norm(base) + magnitude);

  // Steps fall tenfold until the remainder is negligible, or is noise that no longer falls.
  std::vector<double> orders;
  double previous = 0;
  for (int decade = 1; decade <= 9; ++decade) {
    const double h = longest_taylor_step * std::pow(10.0, 1 - decade);
    if (!function(h, remainder)) continue;
    check(VecAXPBYPCZ(remainder, -1, -h, 1, base, derivative));
    const double error = norm(remainder);
    if (!std::isfinite(error)) continue;
    const bool negligible = error <= std::max(1e-6 * h * norm(derivative), rounding);
    if (negligible && orders.empty()) return {callback, "Taylor remainder, negligible at once", error, true};
    if (error <= rounding || (!orders.empty() && error > previous / 2)) break;
    if (previous > 0) orders.push_back(std::log10(previous / error));
    if (negligible) break;
    previous = error;
  }
  if (orders.empty()) return {callback, "Taylor order, with no step accepted", 0, false};
  // A wrong derivative gives order one for all short steps. Noise spoils only the last.
  const double order = orders.size() > 1 ? std::max(orders.back(), orders[orders.size() - 2]) : orders.back();
  return {callback, "Taylor order, which should be 2", order, order > 1.7};
}

DerivativeTest transpose_test(const std::string& callback, const std::string& measure, Vec v, Vec image_of_v,
                              Vec w, Vec image_of_w) {
  const double defect = PetscAbsScalar(bilinear_dot(w, image_of_v) - bilinear_dot(v, image_of_w));
  const double scale = norm(image_of_v) * root_mean_square(w) + norm(image_of_w) * root_mean_square(v);
  if (!std::isfinite(scale)) return {callback, "entries that are not finite", 1, false};
  const double relative = defect == 0 ? 0 : defect / scale;
  return {callback, measure + ", relative defect", relative, relative <= 1e-6};
}

}  // namespace ivanov
