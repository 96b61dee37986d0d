#include "solver/verdict.hpp"

#include "petsc/errors.hpp"
#include "record/reasons.hpp"

namespace ivanov {
namespace {

Reason reason_for(const Run& run, Found found) {
  switch (found) {
    case Found::sphere:
      return run.options.rho      ? Reason::boundary
             : run.options.lcurve ? Reason::lcurve_corner
                                  : Reason::discrepancy;
    case Found::inside:
      if (run.options.rho) return Reason::interior;
      if (run.window().contains(run.current().misfit)) return Reason::discrepancy;
      return run.best().misfit > run.window().upper ? Reason::noise_unreachable : Reason::stalled;
    case Found::floor:
      return Reason::noise_unreachable;
    case Found::prior:
      return Reason::prior_fits;
    case Found::no_corner:
      return Reason::no_corner;
    default:
      return Reason::stalled;
  }
}

}  // namespace

Ending cut_short(const Run& run, Reason reason, const std::string& detail) {
  return {reason, text(sentence(reason), detail.empty() ? "" : " ", detail), run.best()};
}

Ending judge(const Run& run, const Finding& finding) {
  Ending ending = cut_short(run, reason_for(run, finding.what), finding.detail);
  if (ending.reason == Reason::noise_unreachable) {
    ending.message += text(" The smallest misfit reached is ", ending.point.misfit,
                           ", against delta = ", *run.goal.stated(), ".");
  }
  if (!is_converged(ending.reason)) return ending;
  ending.point = run.current();
  // A tiny multiplier inside the ball is rounding error.
  if (!run.position.stationary()) ending.point.multiplier = 0;
  return ending;
}

}  // namespace ivanov
