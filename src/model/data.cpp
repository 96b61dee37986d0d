#include "model/data.hpp"

#include <cmath>
#include <optional>

#include "petsc/complex.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

Data::Data(const Problem& problem)
    : values(problem.data),
      sigma(problem.sigma),
      weights(problem.weights),
      pairs(problem.data_type == DataType::pairs),
      calibrated(problem.sigma || problem.covariance || problem.precision) {
  require(values, "the problem has a model but no data");
  require(size(values) > 0, "the data have no entries");
  count = terms = static_cast<double>(size(values));
  if (pairs) {
    collectively(comm_of(values.get()), [&] {
      require(local_size(values) % 2 == 0, "data in pairs need an even number of entries on each rank");
    });
  }
  require(!problem.gains || (!problem.misfit && !problem.covariance && !problem.precision),
          "gains need a misfit with a term for each datum: no misfit of your own, covariance or precision");
  if (problem.misfit) return;
  if (sigma) require_same_layout(sigma, "sigma", values, "the data");
  if (weights) {
    require_same_layout(weights, "the weights", values, "the data");
    require_entries(weights, "the weights", "zero or positive", [](double weight) { return weight >= 0; });
  }
  const bool has_sigma = sigma.get() != nullptr;
  Ref<Vec> kept = entrywise(
      [&](double datum, double deviation) {
        return !(has_sigma && deviation == infinity) && !(problem.skip_missing && std::isnan(datum));
      },
      values, has_sigma ? sigma : values);
  if (pairs) kept = masked(kept, entrywise([](double other) { return other != 0; }, times_i(kept)));
  left_out = std::lround(count - sum(kept));
  require(left_out < size(values), "all ", left_out, " data are missing");
  if (left_out > 0) {
    const auto filled = [&](Vec vector, double fill) {
      return entrywise([=](double entry, double keep) { return keep > 0 ? entry : fill; }, vector, kept);
    };
    values = filled(values, 0);
    if (sigma) sigma = filled(sigma, 1);
    weights = weights ? filled(weights, 0) : kept;
  }
  require_entries(
      values, "the data",
      problem.skip_missing ? "finite" : "finite, unless Problem::skip_missing leaves out those that are NaN",
      [](double) { return true; });
  if (sigma) require_entries(sigma, "sigma", "positive", [](double deviation) { return deviation > 0; });
  const Ref<Vec> counted = weights ? entrywise([](double weight) { return weight > 0; }, weights) : kept;
  count = sum(counted);
  if (weights) terms = sum(weights);
  if (!problem.gains) return;
  require_same_layout(problem.gains, "the gains", values, "the data");
  if (pairs) {
    const auto differ = [](double label, double other) {
      return std::abs(std::abs(label) - std::abs(other)) > 0;
    };
    require(sum(entrywise(differ, problem.gains, times_i(problem.gains))) == 0,
            "the two parts of a datum must have the same label among the gains");
  }
  gains.emplace(problem.gains, problem.gain_names, values, "the gains");
  factors = gains->sums(counted).cwiseMin(pairs ? 2 : 1).sum();
  require(factors < count, "the gains have a factor for each of the ", count,
          " data, which leaves none for x: give the data that share a factor one label");
  terms *= 1 - factors / count;
  count -= factors;
}

std::optional<double> common_sigma(const Data& data) {
  if (!data.sigma) return std::nullopt;
  const auto least = [&](double sign) {
    double found = 0;
    check(VecMin(entrywise([=](double sigma, double weight) { return weight > 0 ? sign * sigma : infinity; },
                           data.sigma, data.weights ? data.weights : data.sigma),
                 nullptr, &found));
    return sign * found;
  };
  const double sigma = least(1);
  return sigma == least(-1) ? std::optional(sigma) : std::nullopt;
}

}  // namespace ivanov
