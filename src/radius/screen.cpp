#include "radius/screen.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/residuals.hpp"
#include "radius/rule.hpp"
#include "radius/scan.hpp"

namespace ivanov {
namespace {

/// Lambda falls by this factor at a time.
constexpr double descent = 5;

/// Groups that are to be balanced are judged one by one, or a small one would be all outliers.
Residuals residuals_of(const Run& run) {
  const Evaluator& evaluator = run.level.evaluator;
  return {evaluator.data(), run.current().prediction, run.options.balance ? &*evaluator.groups() : nullptr};
}

/// For each group, whether most data are met, and to twice their variance.
Eigen::Array<bool, Eigen::Dynamic, 1> mostly_explained(const Residuals& residuals) {
  const Eigen::ArrayXd counts = residuals.counts();
  const Eigen::ArrayXd others = counts - residuals.counts_beyond(outlier_deviations).array();
  return counts == 0 ||
         (2 * others > counts && residuals.chi_squares(outlier_deviations).array() <= 2 * others);
}

/// A few steps towards the minimiser for this multiplier, or for zero for the highest curvature. Returns
/// that.
double approach(Run& run, double multiplier) {
  const Iterate& point = run.current();
  for (int step = 0; step < patience; ++step) {
    const double shift = (point.multiplier - multiplier) * point.norm();
    if (multiplier > 0 && std::hypot(point.residual_norm, shift) <= careful * multiplier * point.norm())
      break;
    run.check_budget();
    run.newton.set_near_target(false);
    const Outcome outcome = run.newton.step(request_at(multiplier), 2 * careful, false);
    multiplier = multiplier > 0 ? multiplier : outcome.model.multiplier;
    if (!outcome.moved) break;
    run.goal.aim_at(multiplier);
    run.flag_outliers(residuals_of(run).beyond(outlier_deviations));
    run.record(outcome);
  }
  return multiplier;
}

/// The variance of the slope over the mean curvature is what each parameter gains by fitting noise.
bool gains_only_noise(Run& run, const Residuals& residuals, double multiplier) {
  const double threshold = run.options.huber_threshold;
  const double linear = sum(residuals.beyond(threshold));
  const double variance = (residuals.chi_squares(threshold).sum() + threshold * threshold * linear) /
                          std::max(1.0, run.level.evaluator.data().count - linear);
  Scan scan(run, Scan::Purpose::probing);
  const double closer = scan.at(multiplier / closer_fit).multiplier;
  const Path path = scan.path().with(scan.probe(closer, 0)).knowing(std::max(1.0, variance));
  return path.fitted(multiplier, multiplier / descent) >= multiplier / std::sqrt(descent);
}

}  // namespace

void flag_missed_data(Run& run) {
  const Residuals residuals = residuals_of(run);
  const Coordinates scales = mostly_explained(residuals).select(1, residuals.scales().array().max(1));
  run.flag_outliers(residuals.beyond(outlier_deviations * scales));
}

void screen_outliers(Run& run) {
  const Iterate& point = run.current();
  run.flag_outliers(residuals_of(run).beyond(outlier_deviations));
  double multiplier = run.newton.multiplier() > 0 ? run.newton.multiplier() : point.multiplier;
  double last_scale = infinity;
  // The count at the last multiplier, if a closer fit promised to gain only noise.
  double missed_at_noise = -1;
  for (int rung = 0; rung < most_trials && point.gradient_norm > 0; ++rung) {
    if (sum(run.level.evaluator.outliers()) == 0) break;
    multiplier = approach(run, multiplier);
    const Residuals residuals = residuals_of(run);
    const double scale = residuals.scales().maxCoeff();
    const double missed = sum(residuals.beyond(outlier_deviations));
    if (missed_at_noise >= 0 && missed >= missed_at_noise) break;
    const bool slow = std::exchange(last_scale, scale) * (1 - slow_gain) < scale && rung > 2;
    const bool noise =
        (mostly_explained(residuals).all() || slow) && gains_only_noise(run, residuals, multiplier);
    if (noise && missed_at_noise >= 0) break;
    missed_at_noise = noise ? missed : -1;
    multiplier /= noise ? closer_fit : descent;
  }
  run.goal.aim_at(0);
  flag_missed_data(run);
}

}  // namespace ivanov
