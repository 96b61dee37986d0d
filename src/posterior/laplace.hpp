// The Laplace approximation at a solution: it spends products until the sketch of the Hessian is good enough.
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

/// What a run that has just ended leaves to its error bars.
struct Legacy {
  std::unique_ptr<FactoredSketch> sketch;  ///< Of the Jacobian at x, if it has one.
  bool recycling = false;                  ///< Whether the model still recycles the run's solutions.
  Poll poll;                               ///< If it asks to stop, the work ends in an InputError.
};

/// The public members are those of Posterior.
class Laplace {
 public:
  Laplace(Problem problem, Vec x, Summary summary, const Options& options, const std::string& prefix);

  /// Does all that `deviation` needs of the model, unless that is done.
  void prepare(Legacy legacy = {});
  Ref<Vec> deviation();
  Ref<Vec> sample(std::uint64_t seed);
  std::vector<Direction> directions();
  Counts counts() const;

  std::function<bool()> interrupt;

 private:
  /// Runs `work` with the model at x, and counts its products.
  void with_model(const std::function<void()>& work);
  void check_requests() const;
  /// Starts afresh, unless `cached` is given.
  void start_sketch(Fidelity fidelity, std::unique_ptr<FactoredSketch> cached = nullptr);
  void update_covariance() { covariance_.emplace(*sketch_, level_.metric, multiplier_, x_); }
  /// Lanczos's steps from a direction. Returns the largest curvature that they found the sketch to lack, or
  /// nothing if it is full.
  std::optional<double> explore(Ref<Vec> direction);
  /// Each extends the sketch until it serves, or is full.
  void resolve_variance();
  void resolve_spectrum();
  /// Teaches the recycled model until it serves. False if it does not catch up.
  bool resolve_by_recycling();

  /// A random vector whose covariance is the misfit's curvature.
  Ref<Vec> data_noise(std::uint64_t seed);
  Ref<Vec> pulled_back(Vec z, Fidelity fidelity);
  /// The covariance times a vector, and a draw from it with mean zero.
  Ref<Vec> solve(Vec dual);
  Ref<Vec> draw(std::uint64_t seed);
  double noise_scale();
  /// Scales to the noise, and leaves out the entries that equal bounds fix.
  Ref<Vec> spread(Vec vector) const;

  const Problem problem_;
  const Summary summary_;
  const Options options_;
  Ref<Vec> x_;
  Poll poll_;
  Level level_;
  double multiplier_;
  Fidelity fidelity_ = Fidelity::exact;  ///< Of the sketch's products.
  std::unique_ptr<Sketch> sketch_;
  FactoredSketch* factored_ = nullptr;  ///< The same, if it is one.
  std::optional<Covariance> covariance_;
  bool suffices_ = false;  ///< If not, the sketch only preconditions solves with the Hessian.
  bool spectrum_resolved_ = false;
  std::optional<double> scale_;  ///< Known once it is prepared.
  std::uint64_t probe_seed_ = 0x960beULL << 40U;
  Ref<Vec> variance_;
  Counts counts_;
};

}  // namespace ivanov
