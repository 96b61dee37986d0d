// The one list of the solver's options, for all that reads or shows them.
#pragma once

#include <string>
#include <vector>

#include "solver/options.hpp"

namespace ivanov {

using Choices = std::vector<std::string>;

/// Calls visit(name, member, meaning) for every option, with the choices too for an enumeration.
template <class Visit>
void for_each_option(Options& o, Visit visit) {
  visit("rho", o.rho, "a fixed squared radius; overrides any noise level");
  visit("multiplier", o.multiplier, "a fixed lambda, in place of rho; overrides any noise level");
  visit("delta", o.delta, "the noise level, in the misfit's units");
  visit("noise_norm", o.noise_norm, "the norm E of the noise: delta = E^2/2");
  visit("noise_relative", o.noise_relative, "the norm of the noise over that of the data");
  visit("estimate_noise", o.estimate_noise, "no noise level is known: take it from the data");
  visit("lcurve", o.lcurve, "no noise level is known: take the L-curve's corner");
  visit("aim", o.aim, "the point of the path that a noise level leads to", aim_names());
  visit("balance", o.balance, "weigh the groups of data so that each is fitted to its own level");
  visit("noise_guard", o.noise_guard, "let the data overrule a window that only fitting noise can reach");
  visit("tau", o.tau, "the window is delta + eta_lower < misfit <= tau delta + eta_upper");
  visit("eta", o.eta, "if positive, how far the misfit may lie above its minimum in the ball");
  visit("eta_lower", o.eta_lower, "shifts the window's lower edge");
  visit("eta_upper", o.eta_upper, "shifts the window's upper edge");
  visit("misfit", o.misfit, "the distance from the data", misfit_names());
  visit("huber_threshold", o.huber_threshold, "where huber turns linear, in deviations");
  visit("lp_exponent", o.lp_exponent, "the p of lp");
  visit("ball", o.ball, "what the ball bounds: the metric's square, the total variation or the L1 norm",
        ball_names());
  visit("ball_exponent", o.ball_exponent, "below 1, tv and l1 go on to a more compact, local minimiser");
  visit("sensitivity_weights", o.sensitivity_weights,
        "weigh each entry in the ball by the data's sensitivity to it");
  visit("rtol", o.rtol, "converged when |r' + lambda M x| <= rtol lambda |x|");
  visit("max_it", o.max_it, "the most Newton steps on a level");
  visit("max_time", o.max_time, "stop cleanly after this many seconds");
  visit("radius_update", o.radius_update, "how rho is found", Choices{"coupled", "nested"});
  visit("hessian", o.hessian, "the subproblem's matrix", Choices{"auto", "full", "gauss_newton"});
  visit("trs_type", o.trs_type, "the subproblem solver", Choices{"cached", "classic"});
  visit("cache_size", o.cache_size, "the most vectors in the cache of products");
  visit("share_subspace", o.share_subspace, "keep a linear model's products for the next data set");
  visit("recycle", o.recycle, "answer a PDE's products from its earlier solutions",
        Choices{"auto", "true", "false"});
  visit("memory", o.memory, "megabytes a rank for all caches and recycled solutions together");
  visit("hard_case", o.hard_case, "follow negative curvature that the gradient hides");
  visit("coarse_hessian", o.coarse_hessian, "precondition with a coarser level's Hessian");
  visit("stop_early", o.stop_early, "stop at the first level that is fine enough for delta");
  visit("certify", o.certify, "compute the smallest eigenvalue of the Lagrangian's Hessian");
  visit("error_bars", o.error_bars, "find the standard deviation of each entry of the solution");
  visit("error_bar_rtol", o.error_bar_rtol, "the relative error of those deviations, in norm");
  visit("check_derivatives", o.check_derivatives, "run Taylor, adjoint and symmetry tests first");
  visit("monitor", o.monitor, "print a line for each step");
  visit("view", o.view, "print the settings and the result");
  visit("converged_reason", o.converged_reason, "print why the run ended");
  visit("summary", o.summary, "write the summary to this JSON file");
  visit("checkpoint", o.checkpoint, "save the state to this HDF5 file after each step");
  visit("resume", o.resume, "go on from this checkpoint");
}

}  // namespace ivanov
