// Spending products until the Hessian at a point is known well enough for error bars.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "newton/level.hpp"
#include "posterior/covariance.hpp"
#include "posterior/free_entries.hpp"

namespace ivanov {

/// The subspace gives a covariance C_B that is too high, by C_B - C. The subspace grows until that is within
/// the tolerance, or until it is cheaper to sample.
///
/// All members but `suffices` and those marked so may call the model, which must hold the point.
class Approximation {
 public:
  /// It goes on from the level's subspace and recycled basis, if it has them. `held` says whether bounds hold
  /// x, and `run_solves` is what the run has spent.
  Approximation(Level& level, bool held, long run_solves, const Options& options, const std::string& prefix);

  /// Is called between products, and may throw.
  std::function<void()> pause = [] {};

  Index capacity() const { return subspace_->capacity(); }
  Index rank() const { return subspace_->size(); }
  long metric_solves() const {
    return level_.ball.metric.solves() + (own_metric_ ? own_metric_->solves() : 0);
  }
  /// Masks the entries that no equal bounds fix. Null if that is all.
  Vec free() const { return free_; }
  /// The Hessian on all entries, for a scan in the level's subspace.
  Hessian lend();
  /// Makes the other members ready for this multiplier.
  void resolve(double multiplier);
  /// Whether that needs no work, and leaves a C_B that is the covariance. The model is then not called again.
  bool suffices(double multiplier) const { return multiplier >= sufficient_for_; }

  /// These are for the multiplier of the last `resolve`.
  Ref<Vec> variance();
  /// A draw with mean zero.
  Ref<Vec> draw(std::uint64_t seed);
  /// The parameters that the data determine. It does not call the model.
  double spent() const { return covariance_->spent(); }
  /// For an objective, the relative error of C as an inverse, in the norm of the Hessian. It does not call
  /// the model.
  double inverse_error() const { return inverse_error_; }
  bool has_directions() const { return spectrum_resolved_; }
  std::vector<Direction> directions();

 private:
  Hessian whole_hessian(Fidelity fidelity);
  Hessian hessian(Fidelity fidelity) {
    return free_ ? restricted(whole_hessian(fidelity), free_) : whole_hessian(fidelity);
  }
  InnerProduct& metric() const { return subspace_->metric(); }
  void hold(Fidelity fidelity);
  void update_covariance() { covariance_.emplace(*subspace_, multiplier_, held_, free_); }
  /// Lanczos's steps from a direction. Returns the largest curvature that they found the subspace to lack, or
  /// nothing if it is full.
  std::optional<double> explore(Vec start);
  /// Each extends the subspace until it serves, and returns whether C_B does.
  bool resolve_variance(Index most_rank);
  bool resolve_spectrum();
  /// Spends a product on a direction of negative curvature that may be none. False if there is no such.
  bool mend_frontier();
  double measure_inverse_error();
  /// Makes recycled products exact, if that takes at most so many solves. Returns whether they are.
  bool span_sensors(double most_solves);
  /// Enriches the recycled basis until it serves. False if it does not catch up.
  bool enrich();

  /// A random vector whose covariance is the misfit's curvature.
  Ref<Vec> data_noise(std::uint64_t seed);
  Ref<Vec> pulled_back(Vec z, Fidelity fidelity);
  /// What the subspace lacks of J^T z. Needs factors.
  Ref<Vec> unexplained(Vec z) { return displaced(pulled_back(z, fidelity_), -1, subspace_->explained(z)); }
  /// C times a vector.
  Ref<Vec> solve(Vec dual, double tolerance);
  /// A draw p from C_B, and the draw from C_B - C that leaves one from C when it is taken from p.
  std::pair<Ref<Vec>, Ref<Vec>> draw_with_excess(std::uint64_t seed, double tolerance);

  Level& level_;
  bool held_;
  double cheap_solves_;
  double tolerance_;
  double spare_bytes_;
  Ref<Vec> free_;
  std::shared_ptr<InnerProduct> own_metric_;  ///< On the free entries, if some are fixed.
  std::shared_ptr<Subspace> subspace_;
  int recycled_capacity_;
  Fidelity fidelity_ = Fidelity::exact;  ///< Of the subspace's products.
  double multiplier_ = 0;
  std::optional<Covariance> covariance_;
  std::optional<std::optional<LocalInverse>> inverse_;
  // The least multipliers for which the subspace is ready, is enough by itself, and has a good enough basis.
  double ready_for_ = infinity;
  double sufficient_for_ = infinity;
  double enriched_for_ = infinity;
  bool spectrum_resolved_ = false;
  double inverse_error_ = 0;
  long iterations_ = 0;  ///< Of the last solve with the Hessian.
  std::uint64_t probe_seed_ = 0x960beULL << 40U;
};

}  // namespace ivanov
