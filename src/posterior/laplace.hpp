// The Laplace approximation at a solution: it spends products until the subspace approximates the Hessian
// well enough.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "newton/level.hpp"
#include "posterior/covariance.hpp"

namespace ivanov {

/// The public members are those of Posterior.
class Laplace {
 public:
  /// It goes on from the level's subspace and recycled basis, if it has them.
  Laplace(std::shared_ptr<Level> level, Vec x, Summary summary, const Options& options,
          const std::string& prefix);

  /// Does all that `deviation` needs of the model, unless that is done.
  void prepare();
  Ref<Vec> deviation();
  Ref<Vec> sample(std::uint64_t seed);
  std::vector<Direction> directions();
  Counts counts() const;

  /// If it returns true on any rank, the work ends in an InputError.
  std::function<bool()> interrupt;

 private:
  /// Runs `work` with the model at x, and counts its products.
  void with_model(const std::function<void()>& work);
  void check_requests() const;
  Hessian hessian(Fidelity fidelity) { return level_->recycling.hessian(Curvature::gauss_newton, fidelity); }
  void start_subspace(Fidelity fidelity);
  long held() const { return summary_.on_lower_bound.value_or(0) + summary_.on_upper_bound.value_or(0); }
  void update_covariance() { covariance_.emplace(*subspace_, multiplier_, held() > 0); }
  /// Lanczos's steps from a direction. Returns the largest curvature that they found the subspace to lack, or
  /// nothing if it is full.
  std::optional<double> explore(Vec start);
  /// Each extends the subspace until it serves, or is full.
  void resolve_variance();
  void resolve_spectrum();
  /// Enriches the recycled basis until it serves. False if it does not catch up.
  bool resolve_by_recycling();

  /// A random vector whose covariance is the misfit's curvature.
  Ref<Vec> data_noise(std::uint64_t seed);
  Ref<Vec> pulled_back(Vec z, Fidelity fidelity);
  /// A random vector whose covariance is what the subspace lacks of the Hessian. Needs factors.
  Ref<Vec> unexplained();
  /// The covariance times a vector, and a draw from it with mean zero.
  Ref<Vec> solve(Vec dual);
  Ref<Vec> draw(std::uint64_t seed);
  double noise_scale();
  /// Scales to the noise, and leaves out the entries that equal bounds fix.
  Ref<Vec> spread(Vec vector) const;

  std::shared_ptr<Level> level_;
  std::shared_ptr<Subspace> subspace_;
  InnerProduct& metric_;
  const Summary summary_;
  const Options options_;
  Ref<Vec> x_;
  double multiplier_;
  int recycled_capacity_;
  Fidelity fidelity_ = Fidelity::exact;  ///< Of the subspace's products.
  std::optional<Covariance> covariance_;
  bool suffices_ = false;  ///< If not, the subspace only preconditions solves with the Hessian.
  bool spectrum_resolved_ = false;
  std::optional<double> scale_;  ///< Known once it is prepared.
  std::uint64_t probe_seed_ = 0x960beULL << 40U;
  Ref<Vec> variance_;
  Counts counts_;
  long earlier_metric_solves_;
};

}  // namespace ivanov
