// The Laplace approximation at a solution, in the noise's own scale.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "posterior/approximation.hpp"

namespace ivanov {

/// The public members are those of Posterior.
class Laplace {
 public:
  /// It goes on from the level's subspace and recycled basis, if it has them.
  Laplace(std::shared_ptr<Level> level, Vec x, Summary summary, const Options& options,
          const std::string& prefix);

  /// Does all that `deviation` needs of the model, unless that is done.
  void prepare();
  Ref<Vec> error();
  Ref<Vec> prior_sample(std::uint64_t seed);
  Ref<Vec> deviation();
  Ref<Vec> sample(std::uint64_t seed);
  std::vector<Direction> directions();
  Counts counts() const;
  /// Empty, unless the bars so far are unreliable. It has been printed.
  const std::string& warning() const { return warning_; }

  /// If it returns true on any rank, the work ends in an InputError.
  std::function<bool()> interrupt;

 private:
  /// The prior of the greatest marginal likelihood.
  struct Likeliest {
    double multiplier = 0;
    double scale = 1;  ///< The noise's deviation, in the misfit's units.
    Ref<Vec> shift;    ///< From x to the minimiser for that multiplier.
  };

  /// Runs `work` with the model at x, and counts its products.
  void with_model(const std::function<void()>& work);
  /// The same, unless the subspace is enough for this multiplier. The approximation is then ready for it.
  void resolved(double multiplier, const std::function<void()>& work);
  void pause();
  void weigh_groups();
  long held() const { return summary_.on_lower_bound.value_or(0) + summary_.on_upper_bound.value_or(0); }
  std::optional<double> stated_scale() const;
  double noise_scale() const;
  const Likeliest& likeliest();
  /// Scales to the noise, and leaves out the entries that equal bounds fix.
  Ref<Vec> spread(double scale, Vec vector) const;

  std::shared_ptr<Level> level_;
  const Summary summary_;
  Options options_;
  const std::string prefix_;
  Ref<Vec> x_;
  double multiplier_;
  long earlier_metric_solves_;
  Approximation approximation_;
  std::optional<double> scale_;  ///< Known once it is prepared.
  std::optional<Likeliest> likeliest_;
  Ref<Vec> variance_;
  Ref<Vec> error_;
  Counts counts_;
  std::string warning_;
  bool in_model_ = false;
  long pauses_ = 0;
};

}  // namespace ivanov
