#include "io/packing.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>
#include <vector>

#include "petsc/text.hpp"

namespace ivanov {
namespace {

/// Bytes have none, as all their values are likely to be used.
std::vector<double> default_fill(Encoding stored) {
  const double span = std::ldexp(1, 8 * stored.bytes);
  if (stored.kind == 'f') return {9.9692099683868690e+36};
  if (stored.bytes == 1) return {};
  return {stored.kind == 'u' ? span - 1 : 1 - span / 2};
}

double first_of(const Packing::Numbers& numbers, double fallback) {
  return numbers.values.empty() ? fallback : numbers.values[0];
}

}  // namespace

Packing::Packing(const Attribute& attribute, Encoding stored, bool netcdf, const std::string& as_unsigned)
    : scale_(first_of(attribute("scale_factor"), 1)), offset_(first_of(attribute("add_offset"), 0)) {
  if (lower_case(as_unsigned) == "true" && stored.kind == 'i') wrap_ = std::ldexp(1, 8 * stored.bytes);
  set_limits(attribute, stored);
  missing_ = attribute("_FillValue").values;
  if (missing_.empty() && netcdf && wrap_ == 0) missing_ = default_fill(stored);
  for (const double mark : attribute("missing_value").values) missing_.push_back(mark);
  for (double& mark : missing_) mark = as_stored(mark, stored);
}

/// Marks and limits are compared with what is stored, so they take its precision.
double Packing::as_stored(double value, Encoding stored) const {
  const bool single = stored.kind == 'f' && stored.bytes == 4;
  return single && std::abs(value) <= std::numeric_limits<float>::max() ? static_cast<float>(value)
                                                                        : unwrapped(value);
}

// Limits should have the stored type and units. Many archives of packed integers give them as floats in the
// unpacked units, and some as floats in the stored ones. Whole floats that nothing could unpack to are the
// latter.
void Packing::set_limits(const Attribute& attribute, Encoding stored) {
  const Numbers range = attribute("valid_range");
  const Numbers low = attribute("valid_min");
  const Numbers high = attribute("valid_max");
  const bool has_range = range.values.size() == 2;
  least_ = has_range ? range.values[0] : first_of(low, least_);
  most_ = has_range ? range.values[1] : first_of(high, most_);

  const auto packed = [&](double limit) { return (limit - offset_) / scale_; };
  const double span = std::ldexp(1, 8 * stored.bytes);
  const auto storable = [&](double limit) { return std::isinf(limit) || std::abs(packed(limit)) <= span; };
  const bool floats_for_integers =
      stored.kind != 'f' && (has_range ? range.floating : low.floating || high.floating);
  const bool whole = least_ == std::floor(least_) && most_ == std::floor(most_);
  if (floats_for_integers && scale_ != 0 && (!whole || (storable(least_) && storable(most_)))) {
    std::tie(least_, most_) = std::minmax({std::round(packed(least_)), std::round(packed(most_))});
  } else {
    least_ = as_stored(least_, stored);
    most_ = as_stored(most_, stored);
  }
}

double Packing::operator()(double stored) const {
  const double value = unwrapped(stored);
  if (value < least_ || value > most_ || std::find(missing_.begin(), missing_.end(), value) != missing_.end())
    return std::numeric_limits<double>::quiet_NaN();
  return scale_ == 1 && offset_ == 0 ? value : value * scale_ + offset_;
}

void Packing::note(Source& source) const {
  source.has_fill = !missing_.empty() || std::isfinite(least_) || std::isfinite(most_);
  if (scale_ != 1 || offset_ != 0) source.taken.push_back(text("times ", scale_, " plus ", offset_));
}

}  // namespace ivanov
