// Whether the curvature lets a rule's finding stand.
#pragma once

#include <optional>
#include <string>

#include "newton/second_order.hpp"
#include "radius/rule.hpp"

namespace ivanov {

struct Scrutiny {
  Examination examination;
  Ref<Vec> lower;                        ///< A lower point for the run to go on from, if there is one.
  std::optional<std::string> objection;  ///< Why the point is no minimiser, if the run must stay there.
};

/// Examines a minimiser that a rule found, where that is needed or asked for. `squared_radius` is the rule's,
/// and `first_level` says that the start is the user's.
Scrutiny scrutinise(Run& run, Found found, double squared_radius, bool first_level);

/// A linearisation is blind to a saddle, and to the edge of a plateau. This looks for either from any point.
/// Returns an offset that gains more than `least_gain`, or null.
Ref<Vec> find_way_down(Run& run, double least_gain);

}  // namespace ivanov
