#include "solver/data_report.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <optional>
#include <string>
#include <utility>

#include "model/residuals.hpp"
#include "petsc/text.hpp"
#include "radius/balance.hpp"

namespace ivanov {
namespace {

/// A few data carry the misfit if at most this share of them holds over twice this share of it, or more.
constexpr double few_share = 0.1;
/// The data hardly tell x from the gains if these leave less than this share of a change in the prediction.
constexpr double traded_share = 0.1;

void report_outliers(Evaluator& evaluator, const Options& options, Vec prediction,
                     std::optional<double> level, DataReport& report) {
  const Data& data = evaluator.data();
  const bool huber = options.misfit == MisfitType::huber;
  if (!evaluator.sum_of_terms() || (!huber && !evaluator.squares())) return;
  const Residuals residuals(data, prediction);
  const double stated = huber ? 1 : level ? std::sqrt(2 * *level / data.terms) : data.calibrated ? 1 : 0;
  const double limit = outlier_deviations * std::max(stated, residuals.scales()[0]);
  report.outliers =
      evaluator.screens() && evaluator.outliers() ? Ref<Vec>(evaluator.outliers()) : residuals.beyond(limit);
  const double count = sum(report.outliers);
  if (count == 0) return;
  if (huber) {
    report.sentences += text(" ", count, " of the ", data.count + data.factors, " data ",
                             count == 1 ? "is an outlier." : "are outliers.");
    return;
  }
  const double share = 1 - residuals.chi_squares(limit)[0] / residuals.chi_squares(infinity)[0];
  if (!level || count > std::max(1.0, few_share * data.count) || share < 2.5 * few_share) return;
  report.sentences +=
      text(" Warning: ", count, " of the ", data.count + data.factors, " data ",
           count == 1 ? "carries " : "carry ", std::lround(100 * share),
           "% of the misfit. If they are outliers, use -ivanov_misfit huber, which finds them.");
}

}  // namespace

DataReport report_on_data(Evaluator& evaluator, const Options& options, Vec prediction,
                          std::optional<double> stated, std::optional<double> level,
                          const Coordinates& estimates) {
  DataReport report;
  report_outliers(evaluator, options, prediction, level, report);
  if (!evaluator.groups()) return report;
  const Coordinates counts = group_counts(evaluator);
  const Coordinates misfits = evaluator.groups()->sums(evaluator.terms(prediction));
  const Coordinates stated_levels = group_levels(evaluator, prediction, stated.value_or(0));
  const Coordinates levels =
      estimates.size() > 0 ? estimates : group_levels(evaluator, prediction, level.value_or(0));
  for (Index g = 0; g < counts.size(); ++g) {
    GroupSummary& group = report.groups.emplace_back();
    group = {evaluator.groups()->name(g), std::lround(counts[g]), misfits[g]};
    group.weight = evaluator.group_weights()[g];
    if (stated) group.delta = stated_levels[g];
    if (estimates.size() > 0) group.delta_estimate = estimates[g];
    // The window's top, and three deviations of what noise gives so many data.
    if (levels[g] == 0 || misfits[g] <= (options.tau + 3 * std::sqrt(2 / counts[g])) * levels[g]) continue;
    report.sentences +=
        text(" Warning: the group ", group.name, " is not fitted: its misfit is ", std::setprecision(3),
             misfits[g] / levels[g], " times its noise level. ",
             options.balance ? "Its noise is larger than stated, or the other groups contradict it."
                             : "-ivanov_balance fits each group to its own level.");
  }
  return report;
}

// A linear model scales with x, a weak scatterer's field with x - prior, and a state with a constant in the
// logarithm of its coefficient.
std::string warning_of_trade(Level& level, Vec offset) {
  const std::pair<const char*, Ref<Vec>> moves[] = {{"scaling x - prior", offset},
                                                    {"scaling x", level.point(offset)},
                                                    {"adding a constant to x", ones_like(offset)}};
  for (const auto& [name, direction] : moves) {
    const double share = norm(direction) > 0 ? level.evaluator.unexplained_share(direction) : 1;
    if (!(share < traded_share)) continue;
    return text(" Warning: the gains and x can trade a common scale: the factors make up for all but ",
                std::setprecision(2), 100 * share, "% of the effect of ", name,
                ", so mostly the ball decides that. Give the data of a known source no label.");
  }
  return "";
}

}  // namespace ivanov
