// The inversion.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ivanov/options.hpp"
#include "ivanov/posterior.hpp"
#include "ivanov/problem.hpp"
#include "ivanov/summary.hpp"

namespace ivanov {

/// Solves on the communicator of x. PETSc must be initialised; SLEPc need not be.
/// A solver can be used again and again. If a call throws, x is as it was, or else holds the result
/// whose summary could not be written.
class IVANOV_API Solver {
 public:
  Options options;
  /// The host's options prefix: with "inv_", the solver reads -inv_ivanov_rho.
  std::string prefix;
  /// Called on every rank after each step. Return false, on any rank, to stop the run.
  std::function<bool(const Step& step, Vec x)> on_step;
  /// Polled on every rank after each product. Return true, on any rank, to stop soon and cleanly.
  std::function<bool()> interrupt;
  /// Copied into the summary.
  std::map<std::string, std::string> labels;

  /// Overrides `options` from PETSc's options database, and answers -help. Collective.
  void set_from_options(MPI_Comm comm = PETSC_COMM_WORLD);

  /// Starts from the prior. On return x is the solution, or the best point reached. Collective.
  Summary solve(const Problem& problem, Vec x);
  /// Starts from x, such as the solution for earlier data. The ball's centre does not move. Collective.
  Summary solve_from(const Problem& problem, Vec x);
  /// Solves a hierarchy, given coarsest first, whose levels may have their own data. x belongs to the finest
  /// level. Collective.
  Summary solve(const std::vector<Problem>& levels, Vec x);

  /// F(x) for the x that the last solve returned. Null for an objective, or if the start was refused.
  Vec prediction() const { return prediction_; }
  /// One for each datum that the last solve found to be an outlier, and else zero. Null if it did not look.
  Vec outliers() const { return outliers_; }
  /// The error bars of the last solve, which needs `options.error_bars`. Throws if it has none, and says why.
  const Posterior& posterior() const;

 private:
  Summary run(const std::vector<Problem>& levels, Vec x, bool from_guess);
  Summary run_real(const std::vector<Problem>& levels, Vec x, bool from_guess);
  Ref<Vec> prediction_;
  std::optional<Posterior> posterior_;
  std::string why_no_posterior_;
  struct Shared;
  std::shared_ptr<Shared> shared_;
  Ref<Vec> outliers_;
};

/// r''(x) as a MatShell, with the misfit that `options` names; Gauss-Newton if the model has no second
/// derivatives. It holds until the model is evaluated elsewhere. Collective.
IVANOV_API Ref<Mat> misfit_hessian(const Problem& problem, Vec x, const Options& options = {});

}  // namespace ivanov
