// The one place that turns what a level found into a reason and a message.
#pragma once

#include "radius/rule.hpp"

namespace ivanov {

/// How a level ended, and where.
struct Ending {
  Reason reason = Reason::not_run;
  std::string message;
  Iterate point;  ///< Its offset is null if there was no good point.
};

Ending judge(const Run& run, const Finding& finding);
/// The ending of a run that was cut short.
Ending cut_short(const Run& run, Reason reason, const std::string& detail = "");

}  // namespace ivanov
