#include "tao/progress.hpp"

#include <algorithm>
#include <cmath>

#include "ball/box.hpp"

namespace ivanov {

TaoProgress::TaoProgress(Tao tao, const Problem& problem, const Options& options, Vec gradient)
    : tao_(tao), problem_(problem), options_(options), gradient_(gradient), limits_(limits_of(tao)) {}

/// The residual, with the multiplier that the point is entitled to: none unless its radius is the final one.
double TaoProgress::optimality(const Step& step, Vec x) const {
  Mat measure = nullptr;
  check(TaoGetGradientNorm(tao_, &measure));
  if (!measure)
    return step.final_radius ? step.residual : std::hypot(step.residual, step.lambda * std::sqrt(step.rho));

  const Ref<Vec> residual = copy_of(gradient_);
  const Ref<Vec> work = duplicate(x);
  if (step.final_radius) {
    if (problem_.prior) copy_entries(problem_.prior, work);
    const Ref<Vec> offset = displaced(x, -1, work);
    check(problem_.metric.matrix ? MatMult(problem_.metric.matrix, offset, work) : VecCopy(offset, work));
    check(VecAXPY(residual, step.lambda, work));
  }
  if (const auto box = box_of(problem_, x))
    check(VecPointwiseMult(residual, residual, box->unblocked(x, -1, residual)));
  check(MatMult(measure, residual, work));
  return std::sqrt(std::abs(dot(residual, work)));
}

TaoConvergedReason TaoProgress::test(const Step& step, double residual) const {
  // A flat misfit outside the window is no solution, and a start that is flat may be a maximum.
  const bool may_end = step.final_radius || (options_.rho && step.step > 0);
  PetscInt evaluations = 0;
  check(TaoGetCurrentFunctionEvaluations(tao_, &evaluations));
  if (limits_.steptol && step.step > 0 && step.step_length < *limits_.steptol) return TAO_CONVERGED_STEPTOL;
  if (limits_.fmin && step.misfit < *limits_.fmin) return TAO_CONVERGED_MINF;
  if (may_end && limits_.gttol && residual <= *limits_.gttol * *first_residual_) return TAO_CONVERGED_GTTOL;
  if (may_end && limits_.gatol && residual <= *limits_.gatol) return TAO_CONVERGED_GATOL;
  if (limits_.max_funcs && std::max<long>(evaluations, step.counts.forward) > *limits_.max_funcs)
    return TAO_DIVERGED_MAXFCN;
  return TAO_CONTINUE_ITERATING;
}

bool TaoProgress::after_step(const Step& step, Vec x) {
  const auto goes_on = [this] {
    TaoConvergedReason reason = TAO_CONTINUE_ITERATING;
    check(TaoGetConvergedReason(tao_, &reason));
    return reason == TAO_CONTINUE_ITERATING;
  };
  Vec solution = nullptr;
  check(TaoGetSolution(tao_, &solution));
  check(VecCopy(x, solution));
  update_ghosts(solution);
  check(VecCopy(gradient_, gradient_of(tao_)));
  const double residual = optimality(step, x);
  if (!first_residual_) first_residual_ = residual;
  check(TaoSetIterationNumber(tao_, step.step));
  check(
      TaoLogConvergenceHistory(tao_, step.misfit, residual, 0, static_cast<PetscInt>(step.counts.products)));
  check(TaoMonitor(tao_, step.step, step.misfit, residual, 0, step.step_length));
  if (goes_on() && !run_own_test(tao_)) check(TaoSetConvergedReason(tao_, test(step, residual)));
  if (goes_on()) run_update(tao_, step.step);
  return goes_on();
}

}  // namespace ivanov
