#include "solver/fingerprint.hpp"

namespace ivanov {
namespace {

/// A norm and a random projection. Unlike a hash, they survive the rounding of another rank count.
std::vector<double> sketch(Vec vector) {
  if (!vector) return {};
  const Ref<Vec> random = duplicate(vector);
  fill_normal(random, 21);
  return {norm(vector), dot(vector, random)};
}

std::vector<double> sketch(InnerProduct& metric, Vec like) {
  if (metric.identity()) return {};
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 22);
  return {norm(metric.image(random)), metric.squared_norm(random) / norm(random)};
}

}  // namespace

Fingerprint fingerprint(const Hierarchy& levels, const Options& options) {
  Level& finest = levels.finest();
  const Problem& problem = finest.problem;
  Fingerprint marks = {{"data", sketch(problem.data)},
                       {"sigma", sketch(problem.sigma)},
                       {"weights", sketch(problem.weights)},
                       {"prior", sketch(problem.prior)},
                       {"metric", sketch(finest.metric, finest.layout)},
                       {"misfit", {static_cast<double>(options.misfit)}},
                       {"radius",
                        {options.rho.value_or(options.lcurve           ? -1
                                              : options.estimate_noise ? -2
                                                                       : 0)}}};
  for (int level = 0; level < levels.size(); ++level)
    marks["unknowns"].push_back(static_cast<double>(size(levels[level].layout)));
  std::vector<double>& noise = marks["noise level"];
  if (const auto delta = levels.delta(levels.size() - 1); delta && !options.rho) {
    const Window window = make_window(*delta, options, 0);
    noise = {window.lower, window.upper};
  }
  return marks;
}

}  // namespace ivanov
