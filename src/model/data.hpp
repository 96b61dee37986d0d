// The data as the misfits see them, with those that are missing left out.
#pragma once

#include <optional>

#include "ivanov/problem.hpp"

namespace ivanov {

/// The problem's own vectors, unless a datum is left out. Then it has the value 0, sigma 1 and the weight 0.
struct Data {
  Data() = default;
  /// Checks the problem's data. Those of a misfit of its own are taken as they are. Collective.
  explicit Data(const Problem& problem);

  Ref<Vec> values;
  Ref<Vec> sigma;    ///< May be null.
  Ref<Vec> weights;  ///< May be null.
  long left_out = 0;
  double count = 0;  ///< Of the data whose weight is not zero.
  double terms = 0;  ///< The sum of the weights.
  /// Whether the size of the noise is stated, by sigma, a covariance or a precision.
  bool calibrated = false;
};

/// The sigma of all data that count, if they have the same. Collective.
std::optional<double> common_sigma(const Data& data);

}  // namespace ivanov
