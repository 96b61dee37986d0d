#include "ball/metric_family.hpp"

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "ball/inner_product.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

Metric first_guess(const MetricFamily& family) {
  Metric metric = family.member(family.extent / 5, family.smoothness.value_or(Smoothness::h1));
  metric.family = std::make_shared<MetricFamily>(family);
  return metric;
}

const char* name(Smoothness smoothness) { return smoothness == Smoothness::h1 ? "h1" : "squared"; }

Metric chosen_member(const Metric& metric, std::optional<double> length, const std::string& smoothness) {
  if (!metric.family || !length) return metric;
  return metric.family->member(*length,
                               smoothness == name(Smoothness::h1) ? Smoothness::h1 : Smoothness::squared);
}

Ref<Vec> sample_prior(const Metric& metric, Vec like, std::uint64_t seed) {
  const QuietErrors quiet;
  require(like, "sample_prior needs a vector that lays out x");
  InnerProduct inner_product(metric, like, "");
  return inner_product.ball_part(inner_product.solved(inner_product.noise(seed)));
}

}  // namespace ivanov
