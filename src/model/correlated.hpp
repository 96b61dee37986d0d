// Least squares for correlated noise.
#pragma once

#include <memory>
#include <string>

#include "model/data.hpp"

namespace ivanov {

/// 1/2 e^T C^-1 e for the problem's covariance or precision, on the data that are not left out. Its solver
/// reads the options -<prefix>ivanov_covariance_*. Refuses a C that is not positive definite. Collective.
std::shared_ptr<Misfit> correlated_misfit(const Problem& problem, const Data& data,
                                          const std::string& prefix);

/// The diagonal of the problem's covariance. Null unless that is assembled.
Ref<Vec> variances_of(const Problem& problem);

}  // namespace ivanov
