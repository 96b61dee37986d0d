// The built-in misfits. Each is a weighted sum of one term for each datum.
#pragma once

#include "ivanov/options.hpp"
#include "ivanov/problem.hpp"

namespace ivanov {

/// The problem's own misfit, or the one that the options name. Checks the data. Collective.
std::shared_ptr<Misfit> make_misfit(const Problem& problem, const Options& options);

}  // namespace ivanov
