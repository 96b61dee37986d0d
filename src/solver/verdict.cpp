#include "solver/verdict.hpp"

#include <cmath>
#include <iomanip>
#include <optional>
#include <string>

#include "petsc/errors.hpp"
#include "record/reasons.hpp"

namespace ivanov {
namespace {

Reason reason_in_window(const Run& run, Stance stance, Found found) {
  if (stance == Stance::unreachable) return Reason::noise_unreachable;
  if (stance == Stance::undetermined || found == Found::nothing) return Reason::stalled;
  if (found == Found::prior) return Reason::prior_fits;
  if (run.window().contains(run.current().misfit))
    return stance == Stance::estimated ? Reason::noise_estimated : Reason::discrepancy;
  const bool never_reached = run.least_misfit() > run.goal.stated_window().upper && run.goal.stated();
  return found == Found::inside && never_reached ? Reason::noise_unreachable : Reason::stalled;
}

Reason reason_for(const Run& run, Stance stance, Aim aim, Found found) {
  if (run.goal.has_window()) return reason_in_window(run, stance, found);
  if (run.goal.multiplier() > 0 && found == Found::sphere) {
    if (!run.goal.has_level()) return Reason::multiplier;
    return aim == Aim::fitted ? Reason::fitted : aim == Aim::likeliest ? Reason::likeliest : Reason::balanced;
  }
  if (found == Found::no_corner) return Reason::no_corner;
  if (found == Found::inside) return Reason::interior;
  if (found == Found::sphere) return run.options.rho ? Reason::boundary : Reason::lcurve_corner;
  return Reason::stalled;
}

/// The numbers behind a minimiser.
std::string figures_of(const Iterate& point, double rtol) {
  const auto digits = std::setprecision(2);
  if (!point.optimality && point.multiplier * point.norm() == 0) return "";
  if (!point.optimality) {
    return text(digits, " Its residual is ", point.residual_norm / (point.multiplier * point.norm()),
                " of lambda |x|, against a tolerance of ", rtol, ".");
  }
  const Optimality& passed = *point.optimality;
  if (passed.multiplier > 0) {
    return text(digits,
                passed.rounding ? " Its residual is rounding error, and Newton's step is "
                                : " By the duality gap, its error is about ",
                passed.distance, " of |x|, against a tolerance of ", rtol, ".");
  }
  if (!passed.rounding)
    return text(digits, " To second order, no point of the ball is lower by more than ", passed.gain, ".");
  return text(digits, " Newton's step would gain ", passed.gain,
              ", and rounding error is the limit on seeing any further gain.");
}

/// A noise level, in the terms in which it was or could be stated.
std::string in_users_terms(const Run& run, double level) {
  const Data& data = run.level.evaluator.data();
  const auto digits = std::setprecision(3);
  const std::string delta = text("delta = ", level);
  if (!data.calibrated) {
    std::string norm = text(digits, "a noise norm of ", std::sqrt(2 * level), " (", delta, ")");
    if (run.level.problem.weights) return norm;
    return text(digits, "a deviation sigma of ", std::sqrt(2 * level / data.count), ", or ", norm);
  }
  const double factor = std::sqrt(level / run.level.evaluator.misfit()->expected_value().value());
  const std::optional<double> sigma = common_sigma(data);
  if (!sigma)
    return text(digits, "deviations of ", factor, " times the given ", data.sigma ? "sigma" : "ones", " (",
                delta, ")");
  return text(digits, "a deviation sigma of ", factor * *sigma, ", against the ", *sigma, " given (", delta,
              ")");
}

std::string advice_of(const Run& run, const Guard& guard, bool regularised) {
  const std::string shown = guard.shown() ? in_users_terms(run, *guard.shown()) : "";
  switch (guard.stance()) {
    case Stance::narrowed:
      return " The window's middle is reached only by fitting noise, so the run aimed above it.";
    case Stance::estimated:
      return text(" The data show ", shown, ".");
    case Stance::doubted:
      return text(" Warning: the data show ", shown,
                  ". Unless the stated level is known to be right, x fits noise.");
    case Stance::unreachable:
      if (shown.empty()) return "";
      return text(" The data show ", shown,
                  regularised ? ", and x is regularised for that."
                              : ", but the run found no regularised x for that.");
    case Stance::undetermined:
      if (2 * guard.spent() < guard.data_count())
        return " Warning: the data did not show their noise level before the search for it ran out of "
               "products or digits. State the noise level. x is a cautious fit.";
      return text(" Warning: the data do not show their noise level. A fit that interpolates them, with ",
                  std::lround(guard.spent()), " parameters for ", guard.data_count(),
                  " data, is as likely as any. State the noise level. x is a cautious fit.");
    default:
      return "";
  }
}

}  // namespace

Ending cut_short(const Run& run, const Guard& guard, Reason reason, const std::string& detail) {
  const std::string advice = guard.stance() == Stance::doubted ? advice_of(run, guard, false) : "";
  return {reason, text(sentence(reason), detail.empty() ? "" : " ", detail, advice), run.best()};
}

Ending judge(const Run& run, const Guard& guard, const Aiming& aiming, const Balance& balance,
             const Finding& finding) {
  Reason reason = reason_for(run, guard.stance(), aiming.aim(), finding.what);
  const bool estimates = run.options.estimate_noise;
  std::optional<double> balanced;
  if (balance.levels().size() > 0) balanced = balance.levels().dot(run.level.evaluator.group_weights());
  if (reason == Reason::balanced && make_window(*balanced, run.options, 0).contains(run.current().misfit))
    reason = estimates ? Reason::noise_estimated : Reason::discrepancy;
  const bool minimiser = finding.what == Found::sphere || finding.what == Found::inside;
  const bool in_window = run.goal.has_window() && run.window().contains(run.current().misfit);
  Ending ending{reason, sentence(reason), run.best()};
  ending.regularised = is_converged(reason) || finding.what == Found::prior || (minimiser && in_window);
  if (ending.regularised) {
    ending.point = run.current();
    ending.point.multiplier = run.position.proven_multiplier();
    if (run.goal.multiplier() > 0 && run.position.minimises_for(run.goal.multiplier()))
      ending.point.multiplier = run.goal.multiplier();
  }
  if (reason == Reason::noise_unreachable) {
    ending.message += text(run.current().discount > 0 ? " Without its outliers, the" : " The",
                           " smallest misfit reached is ", run.least_misfit());
    if (guard.floor()) ending.message += text(", and the model promises no less than ", *guard.floor());
    ending.message += text(", against delta = ", *run.goal.stated(), ".");
    if (guard.beyond_rounding())
      ending.message += " The model has a fit, but rounding error is the limit on reaching it.";
    if (!guard.shown()) ending.message += " x is barely regularised.";
  } else if (is_converged(reason) && minimiser) {
    ending.message +=
        figures_of(run.current(), run.level.ball.sharp() ? run.position.rtol(0, 0) : run.options.rtol);
  }
  if (!finding.detail.empty()) ending.message += " " + finding.detail;
  if (reason == Reason::stalled && run.goal.has_window() && !ending.regularised) {
    ending.message += text(" The best misfit is ", ending.point.misfit, ", for a window from ",
                           run.window().lower, " to ", run.window().upper, ".");
  }
  ending.message += advice_of(
      run, guard, finding.what == Found::prior || (ending.regularised && ending.point.multiplier > 0));
  if (guard.stance() == Stance::estimated || guard.stance() == Stance::unreachable)
    ending.estimate = guard.shown();
  if (balanced) (estimates ? ending.estimate : ending.delta) = balanced;
  if (aiming.declined() && is_converged(reason) && reason != Reason::prior_fits)
    ending.message +=
        " Warning: the steps did not reach the aim that was asked for, so x is that of the window's middle.";
  ending.message += balance.warning();
  return ending;
}

}  // namespace ivanov
