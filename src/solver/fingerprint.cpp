#include "solver/fingerprint.hpp"

#include <cmath>
#include <optional>
#include <vector>

#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A norm and a random projection. Unlike a hash, they survive the rounding of another rank count.
std::vector<double> checksum(Vec vector) {
  if (!vector) return {};
  const Ref<Vec> random = duplicate(vector);
  fill_normal(random, 21);
  return {norm(vector), dot(vector, random)};
}

std::vector<double> checksum_bounds(Vec bounds) {
  // Infinite bounds count for their place, and huge ones must not drown the others.
  return checksum(
      entrywise([](double bound) { return std::isinf(bound) ? M_PI : std::asinh(bound); }, bounds));
}

std::vector<double> checksum(Mat matrix, Vec like) {
  if (!matrix) return {};
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 23);
  return checksum(times(matrix, random));
}

std::vector<double> checksum(InnerProduct& metric, Vec like) {
  if (metric.identity()) return {};
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 22);
  return {norm(metric.image(random)), metric.squared_norm(random) / norm(random)};
}

}  // namespace

Fingerprint fingerprint(const Hierarchy& levels, const Options& options) {
  Level& finest = levels.finest();
  const Problem& problem = finest.problem;
  const Data& data = finest.evaluator.data();
  const std::optional<Box>& box = finest.evaluator.box();
  Fingerprint marks = {
      {"data", checksum(data.values)},
      {"sigma", checksum(data.sigma)},
      {"weights", checksum(data.weights)},
      {"covariance", checksum(problem.covariance, data.values)},
      {"precision", checksum(problem.precision, data.values)},
      {"lower bounds", box ? checksum_bounds(box->lower) : std::vector<double>()},
      {"upper bounds", box ? checksum_bounds(box->upper) : std::vector<double>()},
      {"multiplier", {options.multiplier.value_or(0)}},
      {"balanced groups", checksum(options.balance ? problem.groups : nullptr)},
      {"gains", data.gains ? checksum(data.gains->spread(Coordinates::LinSpaced(data.gains->count(), 1, 2)))
                           : std::vector<double>()},
      {"prior", checksum(problem.prior)},
      {"metric", checksum(finest.ball.metric, finest.layout)},
      {"ball", {static_cast<double>(options.ball)}},
      {"misfit", {static_cast<double>(options.misfit)}},
      {"radius",
       {options.rho.value_or(options.multiplier       ? -3
                             : options.lcurve         ? -1
                             : options.estimate_noise ? -2
                                                      : 0)}}};
  for (int level = 0; level < levels.size(); ++level)
    marks["unknowns"].push_back(static_cast<double>(size(levels[level].layout)));
  std::vector<double>& noise = marks["noise level"];
  if (const auto delta = levels.delta(levels.size() - 1); delta && !options.rho && !options.multiplier) {
    const Window window = make_window(*delta, options, 0);
    noise = {window.lower, window.upper};
  }
  return marks;
}

}  // namespace ivanov
