// Finding the outliers of Huber's misfit.
#pragma once

#include "radius/run.hpp"

namespace ivanov {

/// A smooth fit misses sharp features as it misses outliers. So this lowers lambda until a closer fit gains
/// no more than noise would, or no datum is missed, and flags the data that even that closer fit misses.
void screen_outliers(Run& run);
/// Flags them at the current point.
void flag_missed_data(Run& run);

}  // namespace ivanov
