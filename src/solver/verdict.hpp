// The one place that turns what a level found into a reason and a message.
#pragma once

#include <optional>
#include <string>

#include "radius/aim.hpp"
#include "radius/balance.hpp"
#include "radius/rule.hpp"

namespace ivanov {

/// How a level ended, and where.
struct Ending {
  Reason reason = Reason::not_run;
  std::string message;
  Iterate point;             ///< Its offset is null if there was no good point.
  bool regularised = false;  ///< Whether it is the minimiser that the run aimed at, whatever the reason.
  std::optional<double> estimate;  ///< The noise level that the data show, if the window moved there.
  std::optional<double> delta;     ///< The stated level, if it is not the problem's own.
};

Ending judge(const Run& run, const Guard& guard, const Aiming& aiming, const Balance& balance,
             const Finding& finding);
/// The ending of a run that was cut short.
Ending cut_short(const Run& run, const Guard& guard, Reason reason, const std::string& detail = "");

}  // namespace ivanov
