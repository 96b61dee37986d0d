// What a run can be told. Each member is also the option -ivanov_<member>; see docs/options.md.
#pragma once

#include <optional>
#include <string>

#include "ivanov/subproblem.hpp"

namespace ivanov {

enum class RadiusUpdate { coupled, nested };
enum class HessianType { automatic, full, gauss_newton };
enum class MisfitType { squares, poisson, huber, lp };
enum class Recycle { automatic, always, never };
/// Which point of the path a noise level leads to. See docs/statistics.md.
enum class Aim { automatic, middle, fitted, likeliest };
/// What the ball bounds: |d|_M^2, the total variation of d, or its L1 norm. See docs/edges.md.
enum class BallType { quadratic, tv, l1 };

struct Options {
  // The radius: rho, or one noise level, or the L-curve.
  std::optional<double> rho;             ///< A fixed squared radius. Overrides any noise level.
  std::optional<double> delta;           ///< The noise level, in the misfit's units.
  std::optional<double> noise_norm;      ///< E, for delta = E^2 / 2.
  std::optional<double> noise_relative;  ///< P, for E = P times the data's norm.
  bool lcurve = false;

  // The window is delta + eta_lower < r <= tau delta + eta_upper.
  double tau = 1.1;
  double eta = 0;  ///< If positive, how far the misfit may lie above its minimum in the ball.
  double eta_lower = 0;
  double eta_upper = 0;

  MisfitType misfit = MisfitType::squares;
  double huber_threshold = 1.345;
  double lp_exponent = 1.5;

  double rtol = 1e-3;
  int max_it = 200;                ///< The most Newton steps on a level.
  std::optional<double> max_time;  ///< Seconds of wall time.
  RadiusUpdate radius_update = RadiusUpdate::coupled;
  HessianType hessian = HessianType::automatic;
  SubproblemType trs_type = SubproblemType::cached;
  int cache_size = 400;
  bool hard_case = true;       ///< Whether steps may follow negative curvature that the gradient hides.
  bool coarse_hessian = true;  ///< Whether a coarser level's Hessian preconditions a level's subproblems.
  bool stop_early = false;     ///< Stop at the first level that is fine enough for delta.

  bool certify = false;
  bool check_derivatives = false;
  bool monitor = false;
  bool view = false;
  bool converged_reason = false;
  std::string summary;     ///< Where to write the summary, as JSON.
  std::string checkpoint;  ///< Where to save the state after each step.
  std::string resume;      ///< The checkpoint to go on from.

  bool noise_guard = true;      ///< Whether the data may overrule a window that only fitting noise can reach.
  bool estimate_noise = false;  ///< No noise level is known: take it from the data.

  Recycle recycle = Recycle::automatic;  ///< Whether a PDE's steps take products from its earlier solutions.
  std::optional<double> memory =
      {};  ///< Megabytes a rank, for all caches, recycled solutions and trajectories.

  bool error_bars = false;       ///< Whether the run prepares Solver::posterior.
  double error_bar_rtol = 0.05;  ///< The relative error of the deviation, in norm.

  /// Whether a Solver keeps the products of a linear model for its next solve, with other data.
  bool share_subspace = false;

  Aim aim = Aim::automatic;
  std::optional<double> multiplier = {};  ///< A fixed lambda, in place of rho. Overrides any noise level.
  bool balance = false;                   ///< Whether weights fit each of Problem::groups to its own level.

  BallType ball = BallType::quadratic;
  double ball_exponent = 1;  ///< Below one, tv and l1 go on to a more compact, local minimiser.
  /// Whether the ball weighs each entry by the data's sensitivity to it at the prior.
  bool sensitivity_weights = false;
};

}  // namespace ivanov
