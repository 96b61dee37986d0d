// The built-in misfits. Each is a weighted sum of one term for each datum.
#pragma once

#include <memory>
#include <string>

#include "ivanov/options.hpp"
#include "model/data.hpp"

namespace ivanov {

/// The problem's own misfit, or the one that the options name. Collective.
std::shared_ptr<Misfit> make_misfit(const Problem& problem, const Data& data, const Options& options,
                                    const std::string& prefix);

/// The constant x that predicts the total count. A prior of zero predicts none, which Poisson refuses.
IVANOV_API Ref<Vec> flat_start(Mat matrix, Vec data);

}  // namespace ivanov
