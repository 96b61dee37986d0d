// What the residuals of a fit say about single data.
#pragma once

#include "model/data.hpp"
#include "model/groups.hpp"

namespace ivanov {

/// Gaussian noise goes beyond this many deviations once in 16,000 data.
constexpr double outlier_deviations = 4;

/// Every member is collective. Those that give coordinates give one for each group, or one for all data.
class Residuals {
 public:
  Residuals(const Data& data, Vec prediction, const Groups* groups = nullptr);

  /// The data that are not left out.
  const Coordinates& counts() const { return counts_; }
  /// The deviation that their median shows, in units of sigma.
  Coordinates scales() const;
  /// One for each datum that misses by more than so many sigma.
  Ref<Vec> beyond(const Coordinates& deviations) const;
  Ref<Vec> beyond(double deviations) const;
  Coordinates counts_beyond(double deviations) const { return sums(beyond(deviations)); }
  /// The sum of the squares of those that miss by no more.
  Coordinates chi_squares(double deviations) const;

 private:
  Coordinates sums(Vec values) const;

  const Groups* groups_;
  Coordinates counts_;
  Ref<Vec> sizes_;  ///< Zero for the data that are left out.
};

}  // namespace ivanov
