// A subproblem solver for a matrix that is known only from changes of the gradient.
#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "trs/box_search.hpp"
#include "trs/projected.hpp"

namespace ivanov {

/// A + lambda M is BFGS's matrix for the pairs (s, y + lambda M s), so the penalty enters exactly, and every
/// pair serves every lambda. The steps, the gradients and the anchor share one M-orthonormal basis, in which
/// the subproblem is small and dense. It takes no products.
class SecantEngine : public Engine {
 public:
  SecantEngine(Vec like, InnerProduct& metric, const std::optional<Box>& box, int capacity);

  /// Takes the point and its gradient. `misfit_norm` sets the length of the very first step.
  void set_anchor(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  void get_step(Vec out) override;
  EngineCounts counts() const override { return {}; }
  /// Hears M^-1 y, the change of the gradient along the last step. Overwrites it.
  void learn(Vec change);

 private:
  struct Pair {
    Coordinates step;
    Coordinates change;
  };

  Coordinates absorb(Vec vector);
  void forget_oldest();
  double unexplored_curvature() const;
  std::vector<Coordinates> matrix() const;

  InnerProduct& metric_;
  int capacity_;
  Ref<Vec> work_;
  Basis basis_;
  std::deque<Pair> pairs_;
  Coordinates anchor_;
  Coordinates gradient_;
  Coordinates step_;
  double multiplier_ = 0;  ///< That of the last step.
  double first_curvature_ = 0;
  std::optional<BoxSearch> search_;  ///< For a box, where the step leaves the basis.
  Ref<Vec> boxed_step_;
};

}  // namespace ivanov
