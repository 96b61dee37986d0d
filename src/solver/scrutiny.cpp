#include "solver/scrutiny.hpp"

#include <algorithm>

#include "newton/escape.hpp"
#include "petsc/text.hpp"

namespace ivanov {
namespace {

// Inside the ball nothing else keeps a saddle from passing. On the sphere the run's own descent speaks
// against one, and only a search in a given ball pays to make sure.
bool is_needed(const Run& run, Found found, double squared_radius, bool first_level) {
  const Evaluator& evaluator = run.level.evaluator;
  if (found != Found::sphere && found != Found::inside) return false;
  if (run.options.certify) return true;
  if (evaluator.convex()) return false;
  if (found == Found::inside) return true;
  const bool never_moved = run.steps() == 0 && first_level;
  const bool in_given_ball =
      squared_radius > 0 && run.options.hessian != HessianType::gauss_newton && evaluator.has_full_hessian();
  return run.options.hard_case && (never_moved || in_given_ball);
}

}  // namespace

Scrutiny scrutinise(Run& run, Found found, double squared_radius, bool first_level) {
  if (!is_needed(run, found, squared_radius, first_level)) return {};
  const Iterate& point = run.current();
  Examination examination = examine(run.position, !run.options.certify);
  const bool saddle = examination.verdict == Verdict::saddle;
  // Where the curvature has no clear sign, values of the misfit decide.
  const bool unclear = (examination.verdict == Verdict::undecided ||
                        examination.verdict == Verdict::gauss_newton_cannot_tell) &&
                       !run.level.evaluator.convex() && (found == Found::inside || examination.curvature < 0);
  Ref<Vec> lower;
  if (unclear || (saddle && run.options.hard_case)) {
    const bool boundless = found == Found::inside && !run.options.rho;
    const double slack = point.optimality ? point.optimality->slack : point.noise;
    lower = find_lower_point(run.position, examination.direction,
                             boundless ? infinity : std::max(point.squared_norm, squared_radius),
                             saddle ? slack : std::max(slack, gain_tolerance(run.position)));
  }
  run.check_requests();
  if (lower && run.options.hard_case) return {examination, lower};
  // With no sphere in the way, a negative curvature that the values do not bear out is an error of the
  // products.
  if (saddle && run.options.hard_case && found == Found::inside) examination.verdict = Verdict::undecided;
  if (examination.verdict != Verdict::saddle && !lower) return {examination};
  return {examination, nullptr,
          text("The point is a saddle, with a curvature of ", examination.curvature,
               ", which the run could not leave.")};
}

Ref<Vec> find_way_down(Run& run, double least_gain) {
  if (run.level.evaluator.convex() || !run.options.hard_case) return nullptr;
  return find_lower_point(run.position, examine(run.position, true).direction,
                          run.options.rho.value_or(infinity), least_gain);
}

}  // namespace ivanov
