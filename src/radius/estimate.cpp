#include "radius/estimate.hpp"

#include <cmath>
#include <vector>

namespace ivanov {
namespace {

/// The search lowers lambda by this factor at a time.
constexpr double descent = 8;
/// It ends when the cost has risen this far above its least: more than gaps in a spectrum cause.
constexpr double decisive_cost = 20;
/// Below this share of the highest curvature, the misfit along the path is rounding error.
constexpr double least_ratio = 1e-24;
/// A fit that spends this share of the data interpolates them.
constexpr double interpolating_share = 0.95;
/// The cache misses less than this factor of the parameters. While they are paid for even so, no probe is
/// made.
constexpr double worst_undercount = 16;
/// One probe's deviation is about the root of twice what it finds. It is enough if it finds less than this,
constexpr double negligible_modes = 1;
/// and else so many are averaged.
constexpr unsigned probes = 4;
/// A rise in the cost counts beyond this many standard errors.
constexpr double doubtful_errors = 3;

/// The mean of several probes, and each alone.
struct Census {
  Likelihood mean;
  std::vector<Likelihood> each;

  double rise(double multiplier) const { return mean.rise(multiplier); }
  /// The standard error of that.
  double rise_error(double multiplier) const {
    const double likeliest = mean.likeliest(multiplier);
    const double expected = rise(multiplier);
    double sum = 0;
    for (const Likelihood& one : each)
      sum += std::pow(one.cost(multiplier) - one.cost(likeliest) - expected, 2);
    const auto count = static_cast<double>(each.size());
    return count > 1 ? std::sqrt(sum / (count * (count - 1))) : 0;
  }
};

Census census_of(Survey& survey, double data_count, const std::vector<std::vector<Mode>>& found) {
  std::vector<Mode> all;
  std::vector<Likelihood> each;
  for (const std::vector<Mode>& modes : found) {
    each.push_back(survey.likelihood(data_count, modes));
    for (const Mode& mode : modes)
      all.push_back({mode.curvature, mode.count / static_cast<double>(found.size())});
  }
  return {survey.likelihood(data_count, all), each};
}

/// The misfit of the fit that spends half of the data.
double cautious_level(const Likelihood& likelihood, double multiplier, double data_count) {
  while (likelihood.spent(multiplier) > data_count / 2) multiplier *= 2;
  return likelihood.misfit(multiplier);
}

}  // namespace

Estimate estimate_noise(Survey& survey, double data_count, double least_level) {
  ModelStep step = survey.at(0);
  if (step.highest == 0) return {survey.likelihood(data_count).misfit(1), 0, true};
  bool complete = false;  // Whether the last probe found nothing that the cache lacked.
  for (double multiplier = step.highest;; multiplier /= descent) {
    step = survey.at(multiplier);
    const Likelihood cached = survey.likelihood(data_count);
    if (cached.shown(multiplier) < least_level && cached.likeliest(multiplier) == multiplier)
      return {cached.shown(multiplier), step.spent, true};
    const bool last = !step.converged || multiplier < least_ratio * step.highest;
    const double paid = parameters_paid(cached.misfit(multiplier), multiplier, step.squared_norm, data_count);
    if (!last && paid > worst_undercount * step.spent) continue;

    const auto ends = [&](const Census& census) {
      return last || census.mean.spent(multiplier) >= interpolating_share * data_count ||
             census.rise(multiplier) >= decisive_cost + doubtful_errors * census.rise_error(multiplier);
    };
    if (complete && !ends({cached, {}})) continue;
    std::vector<std::vector<Mode>> found = {survey.probe(multiplier, 0)};
    Census census = census_of(survey, data_count, found);
    complete = std::abs(census.mean.spent(multiplier) - cached.spent(multiplier)) <= negligible_modes;
    if (!ends(census)) continue;
    if (!complete) {
      for (unsigned seed = 1; seed < probes; ++seed) found.push_back(survey.probe(multiplier, seed));
      census = census_of(survey, data_count, found);
    }
    if (!ends(census)) continue;

    const Likelihood& whole = census.mean;
    if (census.rise(multiplier) < significant_cost + doubtful_errors * census.rise_error(multiplier))
      return {cautious_level(whole, multiplier, data_count), whole.spent(multiplier), false};
    const double likeliest = whole.likeliest(multiplier);
    return {whole.shown(likeliest), whole.spent(likeliest), true};
  }
}

}  // namespace ivanov
