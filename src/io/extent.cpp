#include "io/extent.hpp"

#include <algorithm>
#include <string>

#include "petsc/errors.hpp"

namespace ivanov {

double count_of(const Extent& extent) {
  double count = 1;
  for (const Index size : extent) count = size == 0 || count == 0 ? 0 : count * static_cast<double>(size);
  return count;
}

Extent squeezed(Extent extent) {
  extent.erase(std::remove(extent.begin(), extent.end(), 1), extent.end());
  return extent;
}

Extent reversed(Extent extent) {
  std::reverse(extent.begin(), extent.end());
  return extent;
}

std::string shown(const Extent& extent) {
  std::string sizes = extent.empty() ? "1" : "";
  for (const Index size : extent) sizes += text(sizes.empty() ? "" : " x ", size);
  return sizes;
}

Index place_by_columns(const Extent& extent, Index index) {
  Index place = 0;
  for (auto size = extent.rbegin(); size != extent.rend(); index /= *size++)
    place = place * *size + index % *size;
  return place;
}

void set_extent(Source& source, const Extent& extent, const std::string& name) {
  constexpr double countable = 1e15;  // Doubles hold every whole number up to here.
  require(std::all_of(extent.begin(), extent.end(), [](Index size) { return size > 0; }), name,
          " holds no numbers");
  require(count_of(extent) < countable, name, ": the header promises ", shown(extent),
          " entries, more than any memory holds");
  const Index rows = extent.empty() ? 1 : extent[0];
  source.shape = {rows, static_cast<Index>(count_of(extent)) / rows};
  if (extent.size() > 2) source.extent = extent;
}

void give(const Source& source, Order stored, Index index, Value value, const Sink& sink) {
  const Shape& shape = source.shape;
  if (stored == Order::rows) return sink(index / shape.columns, index % shape.columns, value);
  Index rest = index / shape.rows;
  Index column = source.extent.empty() ? rest : 0;
  for (std::size_t axis = 1; axis < source.extent.size(); rest /= source.extent[axis++])
    column = column * source.extent[axis] + rest % source.extent[axis];
  sink(index % shape.rows, column, value);
}

}  // namespace ivanov
