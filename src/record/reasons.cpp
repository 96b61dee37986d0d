#include "record/reasons.hpp"

#include <algorithm>
#include <string>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

template <class Value>
struct Words {
  Value value;
  const char* name;
  const char* sentence;
};

constexpr Words<Reason> reasons[] = {
    {Reason::not_run, "not_run", "The run has not ended."},
    {Reason::discrepancy, "discrepancy", "The misfit is inside the window of the discrepancy principle."},
    {Reason::boundary, "boundary", "The point minimises the misfit, and lies on the sphere."},
    {Reason::interior, "interior",
     "The point minimises the misfit, and lies inside the ball, which did not regularise it."},
    {Reason::prior_fits, "prior_fits", "The prior already fits the data to the noise level."},
    {Reason::lcurve_corner, "lcurve_corner",
     "The point is the corner of the L-curve. That choice is a heuristic."},
    {Reason::noise_estimated, "noise_estimated",
     "The misfit is inside a window at the noise level that the data show."},
    {Reason::fitted, "fitted", "The point is the smoothest that a closer fit improves only as noise would."},
    {Reason::likeliest, "likeliest",
     "The point minimises the misfit for the multiplier of the greatest marginal likelihood."},
    {Reason::multiplier, "multiplier",
     "The point minimises the misfit plus the penalty of the given multiplier."},
    {Reason::balanced, "balanced", "Each group is fitted to its own level, or as closely as its data allow."},
    {Reason::max_iterations, "max_iterations", "The run reached its limit on steps, -ivanov_max_it."},
    {Reason::noise_unreachable, "noise_unreachable", "The noise level cannot be reached."},
    {Reason::stalled, "stalled", "The run can go no further, and its point passes no optimality test."},
    {Reason::no_corner, "no_corner", "The L-curve has no corner, so this heuristic cannot choose a radius."},
    {Reason::not_finite, "not_finite", "The model gave NaN or Inf, or one of its linearised solves failed."},
    {Reason::start_refused, "start_refused", "The model or the misfit refuses the starting point."},
    {Reason::wrong_derivatives, "wrong_derivatives", "The derivative check failed."},
    {Reason::stopped, "stopped", "The program's callback stopped the run."},
    {Reason::interrupted, "interrupted", "The run was interrupted."},
    {Reason::time_limit, "time_limit", "The run reached its limit on wall time, -ivanov_max_time."},
};

constexpr Words<Verdict> verdicts[] = {
    {Verdict::not_checked, "not_checked", ""},
    {Verdict::strict_minimiser, "strict_minimiser",
     "The Lagrangian's Hessian is positive: this is a strict local minimiser."},
    {Verdict::sphere_minimiser, "sphere_minimiser",
     "The Lagrangian's Hessian is indefinite, but positive along the sphere: this is a local minimiser that "
     "no Tikhonov weight yields."},
    {Verdict::saddle, "saddle",
     "The Lagrangian's Hessian is negative along a feasible direction: this is a saddle."},
    {Verdict::gauss_newton_cannot_tell, "gauss_newton_cannot_tell",
     "The model has no second derivatives, and Gauss-Newton cannot tell a minimiser from a saddle."},
    {Verdict::undecided, "undecided",
     "The sign of the Lagrangian's smallest curvature could not be settled."},
};

template <class Value, std::size_t count, class Match>
const Words<Value>& find(const Words<Value> (&table)[count], Match match) {
  const auto* found = std::find_if(table, table + count, match);
  require(found != table + count, "unknown reason or verdict");
  return *found;
}

template <class Value, std::size_t count>
const Words<Value>& words(const Words<Value> (&table)[count], Value value) {
  return find(table, [&](const auto& entry) { return entry.value == value; });
}

}  // namespace

bool is_converged(Reason reason) {
  return (reason >= Reason::discrepancy && reason <= Reason::lcurve_corner) ||
         reason >= Reason::noise_estimated;
}

const char* name(Reason reason) { return words(reasons, reason).name; }
const char* name(Verdict verdict) { return words(verdicts, verdict).name; }
const char* sentence(Reason reason) { return words(reasons, reason).sentence; }
const char* sentence(Verdict verdict) { return words(verdicts, verdict).sentence; }

void from_name(const std::string& word, Reason& reason) {
  reason = find(reasons, [&](const auto& entry) { return word == entry.name; }).value;
}

void from_name(const std::string& word, Verdict& verdict) {
  verdict = find(verdicts, [&](const auto& entry) { return word == entry.name; }).value;
}

}  // namespace ivanov
