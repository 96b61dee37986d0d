// The cached subproblem solver.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "trs/curvature.hpp"
#include "trs/projected.hpp"

namespace ivanov {

/// Alternates the projected subproblem with Krylov-Schur cycles that grow the cache, until the residual
/// of the projected solution x is small. (1, x) is then the lowest eigenvector of D(t).
class CachedEngine : public Engine {
 public:
  CachedEngine(Vec like, InnerProduct& metric, const EngineSettings& settings);

  void set_anchor(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  void get_step(Vec out) override { cache_.expand(step_, out); }
  EngineCounts counts() const override {
    return {cache_.products(), check_products_, cycle_.count(), cache_.restarts()};
  }
  DiagonalForm diagonal_form() override;
  Coordinates diagonal_coordinates(Vec gradient) override;
  std::optional<double> bend(Vec change) override;
  std::unique_ptr<FactoredSketch> surrender() override { return cache_.surrender(); }

 private:
  /// A gradient this small is rounding error. Zero without factors.
  double rounding();
  const Spectrum& spectrum();
  /// Solves the projected problem, and sets `step_`.
  ModelStep project(const Request& request);
  Coordinates residual() const;
  Coordinates border(double damping) const;
  void grow_preconditioned(const Coordinates& residual, double shift);
  void make_room(int columns);
  int cycle_length(double residual_ratio) const;
  Below check_hard_case(const ModelStep& step, const Request& request, const std::function<bool()>& stop);

  Ref<Vec> like_;
  Ref<Vec> work_;
  Preconditioner preconditioner_;
  Cache cache_;
  Cycle cycle_;
  CurvatureCheck curvature_;
  Coordinates anchor_;
  Coordinates gradient_;
  Coordinates step_;
  Coordinates straight_step_;  ///< The last step, before any bend.
  double shift_ = 0;           ///< Its multiplier and damping.
  double misfit_norm_ = 0;
  double product_error_ = 0;
  bool semidefinite_ = false;
  Spectrum spectrum_;
  long spectrum_stamp_ = -1;
  long check_products_ = 0;
};

}  // namespace ivanov
