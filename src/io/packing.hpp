// netCDF's conventions for packed and missing values.
#pragma once

#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "io/binary.hpp"

namespace ivanov {

/// Turns what a variable stores into what it means, by its attributes.
class Packing {
 public:
  /// An attribute that holds numbers. It has none if it is absent.
  struct Numbers {
    std::vector<double> values;
    bool floating = false;
  };
  using Attribute = std::function<Numbers(const std::string& name)>;

  /// `netcdf` says that entries that were never written hold netCDF's default fill value. `as_unsigned` is
  /// the text of the attribute _Unsigned.
  Packing(const Attribute& attribute, Encoding stored, bool netcdf, const std::string& as_unsigned);

  /// NaN if the value is missing.
  double operator()(double stored) const;
  /// Tells the source what is done to its values.
  void note(Source& source) const;

 private:
  void set_limits(const Attribute& attribute, Encoding stored);
  double as_stored(double value, Encoding stored) const;
  double unwrapped(double stored) const { return stored < 0 ? stored + wrap_ : stored; }

  double wrap_ = 0;
  double scale_ = 1;
  double offset_ = 0;
  double least_ = -std::numeric_limits<double>::infinity();
  double most_ = std::numeric_limits<double>::infinity();
  std::vector<double> missing_;
};

}  // namespace ivanov
