#include "io/packing.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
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

}  // namespace

Packing::Packing(const Attribute& attribute, Encoding stored, bool netcdf, bool as_unsigned) {
  if (as_unsigned && stored.kind == 'i') wrap_ = std::ldexp(1, 8 * stored.bytes);
  const auto first = [&](const char* name, double fallback) {
    const std::vector<double> values = attribute(name);
    return values.empty() ? fallback : values[0];
  };
  // Marks and limits are compared with what is stored, so they take its precision.
  const auto as_stored = [&](double value) -> double {
    const bool single = stored.kind == 'f' && stored.bytes == 4;
    return single && std::abs(value) <= std::numeric_limits<float>::max() ? static_cast<float>(value)
                                                                          : unwrapped(value);
  };
  scale_ = first("scale_factor", 1);
  offset_ = first("add_offset", 0);
  const std::vector<double> range = attribute("valid_range");
  least_ = as_stored(range.size() == 2 ? range[0] : first("valid_min", least_));
  most_ = as_stored(range.size() == 2 ? range[1] : first("valid_max", most_));
  missing_ = attribute("_FillValue");
  if (missing_.empty() && netcdf && wrap_ == 0) missing_ = default_fill(stored);
  for (const double mark : attribute("missing_value")) missing_.push_back(mark);
  std::transform(missing_.begin(), missing_.end(), missing_.begin(), as_stored);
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
