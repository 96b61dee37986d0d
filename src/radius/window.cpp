#include "radius/window.hpp"

#include <cmath>
#include <optional>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

std::optional<double> stated_level(const Problem& problem, const Options& options,
                                   const Evaluator& evaluator) {
  if (options.delta) return options.delta;
  Misfit* misfit = evaluator.misfit();
  // Unknown factors fit their share of the noise.
  const Data& data = evaluator.data();
  const double left = data.gains ? data.count / (data.count + data.factors) : 1;
  if (options.noise_norm) return left * *options.noise_norm * *options.noise_norm / 2;
  if (options.noise_relative) {
    require(misfit, "-ivanov_noise_relative needs data, which an objective does not have");
    // The misfit of a zero prediction is half the data's squared norm, in the misfit's own weights.
    const double delta =
        *options.noise_relative * *options.noise_relative * misfit->value(duplicate(problem.data));
    require(delta > 0, "-ivanov_noise_relative needs data that are not all zero");
    return left * delta;
  }
  return misfit && !options.lcurve && !options.estimate_noise ? misfit->expected_value() : std::nullopt;
}

}  // namespace

std::optional<double> noise_level(const Problem& problem, const Options& options,
                                  const Evaluator& evaluator) {
  Misfit* misfit = evaluator.misfit();
  require(!misfit || misfit->quadratic() || (!options.noise_norm && !options.noise_relative),
          options.noise_norm ? "-ivanov_noise_norm" : "-ivanov_noise_relative",
          " fits only the squares misfit: state the noise level of any other with -ivanov_delta");
  const auto delta = stated_level(problem, options, evaluator);
  if (options.rho || options.multiplier || options.lcurve) return delta;
  require(
      !options.estimate_noise || evaluator.squares(),
      "-ivanov_estimate_noise needs a model, data and the squares misfit: for any other, try -ivanov_lcurve");
  if (options.estimate_noise) return delta;
  require(delta.has_value(),
          "no noise level: give sigma, -ivanov_delta, -ivanov_noise_norm or -ivanov_noise_relative; "
          "or a radius, -ivanov_rho; or, if the noise is unknown, -ivanov_estimate_noise or -ivanov_lcurve");
  require(*delta > 0 && std::isfinite(*delta), "the noise level delta is ", *delta,
          ": must be positive and finite");
  const Window window = make_window(*delta, options, 0);
  require(window.lower < window.upper, "-ivanov_eta_lower ", options.eta_lower,
          ": must be below (tau - 1) delta + eta_upper = ", window.upper - *delta,
          ", or the window is empty");
  require(window.target() > 0, "-ivanov_eta_lower and -ivanov_eta_upper put the middle of the window at ",
          window.target(), ": must be positive");
  return delta;
}

Window make_window(double delta, const Options& options, double shift) {
  return {delta + options.eta_lower + shift, options.tau * delta + options.eta_upper + shift};
}

}  // namespace ivanov
