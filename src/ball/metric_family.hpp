// The metrics of one mesh, among which the data may choose.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "ivanov/mesh.hpp"

namespace ivanov {

struct MetricFamily {
  /// Collective.
  std::function<Metric(double length, Smoothness)> member;
  Ref<Vec> lumped;                       ///< L, in the squared member A L^-1 A.
  double cell = 0;                       ///< About the size of a cell,
  double extent = 0;                     ///< and of the domain.
  std::optional<Smoothness> smoothness;  ///< If it is given.
};

/// The member whose length is a fifth of the domain, with the family.
IVANOV_API Metric first_guess(const MetricFamily& family);
const char* name(Smoothness smoothness);
/// The member that a summary names, or the metric itself if it has no family.
Metric chosen_member(const Metric& metric, std::optional<double> length, const std::string& smoothness);

}  // namespace ivanov
