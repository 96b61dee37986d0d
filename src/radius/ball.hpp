// Minimising in one ball, which the fixed and the nested rule share.
#pragma once

#include <functional>
#include <optional>

#include "radius/rule.hpp"

namespace ivanov {

/// Newton steps in one ball. Returns nothing if `good_enough` accepted a step before convergence.
std::optional<Finding> minimise_in_ball(Run& run, double squared_radius,
                                        const std::function<bool(const Outcome&)>& good_enough);

}  // namespace ivanov
