// A problem as the solver sees it: with real vectors alone.
#pragma once

#include "ivanov/problem.hpp"

namespace ivanov {

/// Complex data become pairs, and their model one that predicts pairs. With gains, the model is neither
/// linear nor has second derivatives. To do this twice changes nothing. Collective.
Problem real_form(Problem problem);

/// From the pairs that `real_form` has made of the problem's data, to a vector like them: a prediction, or
/// flags, of which either part counts. Any other vector stays as it is. Collective.
Ref<Vec> prediction_for(const Problem& problem, Vec pairs);
Ref<Vec> flags_for(const Problem& problem, Vec pairs);

}  // namespace ivanov
