// Arithmetic on the sizes of an array.
#pragma once

#include <string>

#include "io/source.hpp"

namespace ivanov {

/// In floating point, as a damaged header may promise more than an integer holds.
double count_of(const Extent& extent);
/// Without the sizes of one.
Extent squeezed(Extent extent);
Extent reversed(Extent extent);
/// As "3 x 4".
std::string shown(const Extent& extent);

/// Where entry `index` of an array by rows stands when it goes by columns.
Index place_by_columns(const Extent& extent, Index index);

/// Gives a dense source its shape. Refuses an array with no entries, or more than can be counted.
void set_extent(Source& source, const Extent& extent, const std::string& name);
/// Hands a dense source's entry to the sink, by its index in an array that is stored in this order.
void give(const Source& source, Order stored, Index index, Value value, const Sink& sink);

}  // namespace ivanov
