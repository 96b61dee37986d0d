// Error bars. docs/statistics.md says what they assume.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "ivanov/options.hpp"
#include "ivanov/summary.hpp"

namespace ivanov {

class Laplace;

/// An eigenvector of the Gauss-Newton matrix, relative to the metric.
struct Direction {
  double eigenvalue = 0;  ///< Infinite in the metric's null space.
  Ref<Vec> vector;        ///< Of length one in the metric, or in its null space in the plain norm.
};

/// The Gaussian about a solution x whose covariance is (J^T J + lambda M)^-1, times the noise's variance.
/// The first six members are collective, and may call the model. Copies share their work.
class IVANOV_API Posterior {
 public:
  /// For the x and the summary of a solve with these options. Solver::posterior is cheaper for a linear
  /// problem.
  Posterior(const Problem& problem, Vec x, const Summary& summary, const Options& options = {},
            const std::string& prefix = "");

  /// The expected error of each entry of x: its root mean square under the likeliest prior.
  Ref<Vec> error() const;
  /// A draw from that prior, to set beside x.
  Ref<Vec> prior_sample(std::uint64_t seed) const;
  /// The standard deviation of each entry of x.
  Ref<Vec> deviation() const;
  /// A draw, which does not depend on the number of ranks. It may leave the box.
  Ref<Vec> sample(std::uint64_t seed) const;
  /// The directions that the data resolve: those with an eigenvalue above lambda, largest first.
  std::vector<Direction> directions() const;
  /// The work so far.
  Counts counts() const;
  /// Polled on every rank as the members above work. If it returns true on any, they throw.
  void set_interrupt(std::function<bool()> interrupt);

 private:
  friend class Solver;
  explicit Posterior(std::shared_ptr<Laplace> laplace) : laplace_(std::move(laplace)) {}

  std::shared_ptr<Laplace> laplace_;
};

}  // namespace ivanov
