// The data as the misfits see them, with those that are missing left out.
#pragma once

#include <optional>

#include "model/groups.hpp"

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
  bool pairs = false;  ///< Whether two entries make a complex datum.
  /// The labels of the gains, and the real unknowns that those with data have.
  std::optional<Groups> gains;
  double factors = 0;
  double count = 0;  ///< Of the data whose weight is not zero, less the factors.
  double terms = 0;  ///< The sum of the weights, less the factors' share.
  /// Whether the size of the noise is stated, by sigma, a covariance or a precision.
  bool calibrated = false;
};

/// The sigma of all data that count, if they have the same. Collective.
std::optional<double> common_sigma(const Data& data);

}  // namespace ivanov
