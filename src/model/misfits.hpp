// The built-in misfits. Each is a weighted sum of one term for each datum.
#pragma once

#include <memory>
#include <string>

#include "ivanov/options.hpp"
#include "model/data.hpp"

namespace ivanov {

class TermMisfit : public Misfit {
 public:
  /// Each datum's term, and what noise alone is expected to make it at this prediction. The factors are left
  /// out.
  virtual Ref<Vec> terms(Vec y) = 0;
  virtual Ref<Vec> expected_terms(Vec y) = 0;
  /// The diagonal of the safe curvature.
  virtual Ref<Vec> safe_curvatures(Vec y) const = 0;
  /// Puts a factor on each term.
  virtual void set_factors(Vec factors) = 0;
  /// From now on the term of each flagged datum is lowered by a constant, so that at y it is what noise would
  /// make it. Returns the sum of the constants. Only Huber's misfit does so.
  virtual double discount(Vec /*y*/, Vec /*flags*/) { return 0; }
  /// Sentences that name a datum for which this prediction is impossible, if there is one.
  virtual std::string objection(Vec /*y*/) { return ""; }
};

/// A misfit whose curvature has no bound where a datum is fitted exactly. Newton's method overshoots there,
/// so once it hears of steps, its `hessian` is a secant instead: from the error to that at which the slope
/// would be what the last step predicted. That is a primal-dual Newton method, and the secant tends to the
/// curvature.
class SharpMisfit : public TermMisfit {
 public:
  virtual void step_to(Vec y) = 0;
  virtual void forget() = 0;
  /// S(y) + S*(z) - y^T z, for the convex conjugate S*. It is zero where z is the gradient at y.
  virtual double duality_gap(Vec y, Vec z) = 0;
};

/// The problem's own misfit, or the one that the options name. Collective.
std::shared_ptr<Misfit> make_misfit(const Problem& problem, const Data& data, const Options& options,
                                    const std::string& prefix);

}  // namespace ivanov
