#include "radius/estimate.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace ivanov {
namespace {

/// The search lowers lambda by this factor at a time.
constexpr double descent = 8;
/// A fit that spends this share of the data interpolates them.
constexpr double interpolating_share = 0.95;
/// The subspace misses less than this factor of the parameters. While they are paid for even so, no probe is
/// made.
constexpr double worst_undercount = 16;
/// The level is wanted to this share.
constexpr double level_share = 0.04;
/// A rise in the cost counts beyond this many standard errors.
constexpr double doubtful_errors = 3;
/// A level is wrong if it is off by this factor. One so much too high is significantly less likely only if
/// the fit leaves so many degrees of freedom.
constexpr double wrong_factor = 4;
constexpr double least_freedom = 6;
/// Of fewer data, less certainty is asked in proportion.
constexpr double many_data = 24;

/// The path with the mean of several probes.
class Probed {
 public:
  Probed(const Path& known, const std::vector<std::vector<Mode>>& found) : mean(known) {
    std::vector<Mode> all;
    for (const std::vector<Mode>& modes : found) {
      each_.push_back(known.with(modes));
      for (const Mode& mode : modes)
        all.push_back({mode.curvature, mode.count / static_cast<double>(found.size())});
    }
    mean = known.with(all);
  }

  /// The rise of the cost at this multiplier, less what the probes' scatter makes doubtful.
  double sure_rise(double multiplier) const {
    const double likeliest = mean.likeliest(multiplier);
    const double rise = mean.difference(multiplier, likeliest);
    double sum = 0;
    for (const Path& one : each_) sum += std::pow(one.difference(multiplier, likeliest) - rise, 2);
    const auto count = static_cast<double>(each_.size());
    return rise - doubtful_errors * (count > 1 ? std::sqrt(sum / (count * (count - 1))) : 0);
  }

  Path mean;

 private:
  std::vector<Path> each_;
};

/// Whether the data rule out levels that are `wrong_factor` too high or too low. A prior that suits the truth
/// badly lets a closer fit be nearly as likely, however many data the likeliest leaves.
bool is_determined(const Path& path, double least_multiplier, double spent, double data_count) {
  const double strictness = std::min(1.0, data_count / many_data);
  return spent < interpolating_share * data_count && data_count - spent >= strictness * least_freedom &&
         path.rise_with_noise(1 / wrong_factor, least_multiplier) >= strictness * significant_cost;
}

/// The misfit of the fit that spends half of the data.
double cautious_level(const Path& path, double multiplier, double data_count) {
  while (path.spent(multiplier) > data_count / 2) multiplier *= 2;
  return path.misfit(multiplier);
}

/// Between two faces of a box the path is only interpolated, so the level is read at a point of its own.
Estimate estimate_at(Scan& scan, double multiplier, unsigned probes) {
  scan.at(multiplier);
  std::vector<std::vector<Mode>> found(probes);
  for (unsigned seed = 0; seed < probes; ++seed) found[seed] = scan.probe(multiplier, seed);
  const Path path = Probed(scan.path(), found).mean;
  return {path.shown(multiplier), path.spent(multiplier), true};
}

}  // namespace

Estimate estimate_noise(Scan& scan, double data_count, double least_level) {
  const Path& known = scan.path();
  ModelStep step = scan.at(0);
  if (step.highest == 0) return {known.misfit(1), 0, true};
  bool complete = false;  // Whether the last probe found nothing that the subspace lacked.
  for (double multiplier = step.highest;; multiplier /= descent) {
    step = scan.at(multiplier);
    const double spent = known.spent(multiplier);
    if (known.shown(multiplier) < least_level && known.likeliest(multiplier) == multiplier)
      return {known.shown(multiplier), spent, true};
    const bool last = !step.converged || multiplier < descent * least_ratio * step.highest;
    if (!last && known.paid(multiplier) > worst_undercount * spent) continue;
    // A linearisation is not worth following to the likeliest multiplier once the level no longer depends on
    // it. Before any fall, that only shows that the data lack the first few directions. In a gap of the
    // spectrum it shows nothing, so a curvature below the multiplier must be known, and hold little.
    const double fall = 1 - known.shown(multiplier) / known.shown(descent * multiplier);
    const bool fallen = 2 * known.shown(multiplier) < known.misfit(step.highest / epsilon);
    const bool no_gap = step.lowest < multiplier && 2 * known.misfit(step.lowest) > known.misfit(multiplier);
    if (!scan.exact() && fallen && no_gap && fall < level_share && spent < level_share * data_count &&
        known.paid(multiplier) < descent * spent)
      return {known.shown(multiplier), spent, true};

    std::vector<std::vector<Mode>> found;
    const auto goes_on = [&] {
      const Probed path(known, found);
      return !last && path.mean.spent(multiplier) < interpolating_share * data_count &&
             path.sure_rise(multiplier) < decisive_cost;
    };
    if (complete && goes_on()) continue;
    found.push_back(scan.probe(multiplier, 0));
    complete = std::abs(known.with(found[0]).spent(multiplier) - spent) <= 1;
    if (goes_on()) continue;
    // In a box, further probes here only settle whether the cost has risen.
    const bool enough =
        complete || (scan.in_box() && known.with(found[0]).rise(multiplier) > 2 * decisive_cost);
    for (unsigned seed = 1; seed < most_probes && !enough; ++seed)
      found.push_back(scan.probe(multiplier, seed));
    if (goes_on()) continue;

    const Probed path(known, found);
    // A prior that suits the truth badly may alone give a rise that is just significant.
    if (path.sure_rise(multiplier) >= 2 * significant_cost) {
      const double likeliest = path.mean.likeliest(multiplier);
      const Estimate estimate = scan.in_box()
                                    ? estimate_at(scan, likeliest, complete ? 1 : most_probes)
                                    : Estimate{path.mean.shown(likeliest), path.mean.spent(likeliest), true};
      if (is_determined(path.mean, multiplier, estimate.spent, data_count)) return estimate;
    }
    return {cautious_level(path.mean, multiplier, data_count), path.mean.spent(multiplier), false};
  }
}

}  // namespace ivanov
