// Numbers that tell whether a checkpoint belongs to the problem at hand.
#pragma once

#include "record/json.hpp"
#include "solver/hierarchy.hpp"

namespace ivanov {

Fingerprint fingerprint(const Hierarchy& levels, const Options& options);

}  // namespace ivanov
