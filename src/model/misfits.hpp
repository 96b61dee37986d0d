// The built-in misfits. Each is a weighted sum of one term for each datum.
#pragma once

#include <memory>
#include <string>

#include "ivanov/options.hpp"
#include "model/data.hpp"

namespace ivanov {

/// A misfit whose curvature has no bound where a datum is fitted exactly. Newton's method overshoots there,
/// so once it hears of steps, its `hessian` is a secant instead: from the error to that at which the slope
/// would be what the last step predicted. That is a primal-dual Newton method, and the secant tends to the
/// curvature.
class SharpMisfit : public Misfit {
 public:
  virtual void step_to(Vec y) = 0;
  virtual void forget() = 0;
};

/// The problem's own misfit, or the one that the options name. Collective.
std::shared_ptr<Misfit> make_misfit(const Problem& problem, const Data& data, const Options& options,
                                    const std::string& prefix);

/// The constant x that predicts the total count. A prior of zero predicts none, which Poisson refuses.
IVANOV_API Ref<Vec> flat_start(Mat matrix, Vec data);

}  // namespace ivanov
