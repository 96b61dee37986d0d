// What a fit says about groups of data and about single ones.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "newton/level.hpp"

namespace ivanov {

struct DataReport {
  std::vector<GroupSummary> groups;
  Ref<Vec> outliers;  ///< Null for a misfit that has no residuals in deviations.
  std::string sentences;
};

/// `level` is the noise level that the run went by, if any, and `estimates` that of each group, if they were
/// estimated. Collective.
DataReport report_on_data(Evaluator& evaluator, const Options& options, Vec prediction,
                          std::optional<double> stated, std::optional<double> level,
                          const Coordinates& estimates);

/// A warning if x can scale the predictions so that the gains make up for it, and else nothing. The model
/// must be linearised at this offset. It takes a few products. Collective.
std::string warning_of_trade(Level& level, Vec offset);

}  // namespace ivanov
