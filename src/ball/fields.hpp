// One ball of several fields, each with its own metric or terms.
#pragma once

#include <string>
#include <vector>

#include "ivanov/problem.hpp"

namespace ivanov {

/// Each field adds the mean of its own measure of d / scale.
struct JoinedFields {
  Metric
      metric;  ///< Of the quadratic fields, and zero on the others. It has a solver if there are no others.
  Differences differences;  ///< Of the others. Their first component has the whole ball's null space.
  Ref<Vec> scales;          ///< For each entry.
};

/// The other arguments are as for InnerProduct. Collective.
JoinedFields join_fields(const std::vector<Field>& fields, Vec like, const std::string& prefix, double bytes);

/// That of the first field that is not quadratic, if there is one.
BallType ball_of(const std::vector<Field>& fields);

}  // namespace ivanov
