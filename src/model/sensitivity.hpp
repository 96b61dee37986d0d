// How strongly the data see each entry of x.
#pragma once

#include "model/evaluator.hpp"

namespace ivanov {

/// The norms of the columns of the weighted Jacobian at the evaluator's point. They take at most
/// 61 adjoint products, and are exact for as many data. Needs factors. Collective.
Ref<Vec> sensitivities(Evaluator& evaluator);

}  // namespace ivanov
