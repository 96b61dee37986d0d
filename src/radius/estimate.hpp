// The noise level that the data show, with no level stated.
#pragma once

#include "radius/scan.hpp"

namespace ivanov {

struct Estimate {
  double level = 0;  ///< In the misfit's units.
  double spent = 0;  ///< The parameters spent at the likeliest multiplier.
  /// False if a fit that interpolates the data is as likely. The level is then only a cautious choice.
  bool determined = true;
};

/// From the model that the scan has linearised, and its whole spectrum. The search ends early once the
/// level is known to be below `least_level`.
Estimate estimate_noise(Scan& scan, double data_count, double least_level = 0);

}  // namespace ivanov
