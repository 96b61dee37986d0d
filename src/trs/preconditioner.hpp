// Directions for the cache from a cheap stand-in B for A.
#pragma once

#include <functional>

#include "trs/engine.hpp"

namespace ivanov {

/// Solves roughly with B + shift M, in a cache of its own that serves all calls. `product` applies M^-1 B,
/// for a semidefinite B.
/// `report` hears of the work of each call.
Preconditioner make_preconditioner(Product product, Vec like, InnerProduct& metric,
                                   const EngineSettings& settings,
                                   const std::function<void(const EngineCounts&)>& report);

}  // namespace ivanov
