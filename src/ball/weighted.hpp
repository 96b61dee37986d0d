// A metric with a factor on each entry.
#pragma once

#include <string>

#include "ivanov/core.hpp"

namespace ivanov {

/// S M S, for S^2 = diag(weights). It keeps M's solver, root and null space. The others are as for
/// InnerProduct. Collective.
Metric weighted(const Metric& metric, Vec weights, const std::string& prefix, double bytes);

}  // namespace ivanov
