// The function R of a ball tv or l1, its smoothing, and its primal-dual Newton model. See docs/method.md.
#pragma once

#include <algorithm>
#include <string>

#include "ball/term_matrix.hpp"
#include "record/memo.hpp"

namespace ivanov {

/// R(d) = sum_e w_e |D_e d|. Its derivatives are those of sum_e w_e phi(sqrt(|D_e d|^2 + eps^2)), where phi
/// is the identity unless the exponent is below one. Every member that takes or gives a vector is collective.
class Regulariser {
 public:
  /// The smoothing falls by this factor at a stage.
  static constexpr double narrowing = 4;

  /// All that changes during a run.
  struct State {
    double smoothing = 0;  ///< eps. Zero while the run is in the quadratic ball.
    double share = 1;      ///< Of the mean |D_e d|, which eps follows.
    double goal = 0;       ///< The share that the steps lead to.
    double tolerance = 0;  ///< The relative residual at which they have arrived.
    double least = 0;      ///< The least mean that it follows.
    double exponent = 1;
    double knee = 0;  ///< Below this size, a term stays about linear.
    Terms dual;       ///< Empty for zero.
  };

  /// Checks the differences. `entry_weights` may be null. With a `square` Q, which it takes over, R has the
  /// further term d^T Q d. The others are as for TermMatrix.
  Regulariser(const Differences& differences, Vec entry_weights, Vec like, double bytes,
              const std::string& prefix, Mat square = nullptr);

  /// Null if there is none.
  MatNullSpace null_space() const { return null_space_; }
  /// D^T W D, with its null space.
  Metric quadratic() const { return metric_of(weights_); }
  /// The metric of a Gaussian prior that has about the slope of R at this offset.
  Metric gaussian(Vec offset) const;

  /// Whether the ball is that of R, and not the quadratic one.
  bool sharp() const { return state.smoothing > 0; }
  /// Leaves the quadratic ball, with a smoothing as large as the terms of this offset. False if they vanish.
  bool sharpen(Vec offset);
  /// Lowers the smoothing by one stage towards its goal.
  void narrow(Vec offset);
  /// Whether it is there.
  bool narrowed(Vec offset) const;
  /// Gives the terms that are large at this offset the exponent.
  void bend(Vec offset, double exponent);

  double value(Vec offset) const { return sum_of_terms(offset) + square(offset, offset); }
  /// The change of the smoothed R, with no cancellation.
  double rise(Vec offset, Vec move) const;
  Ref<Vec> gradient(Vec offset) const;
  /// Sets `matrix` to the curvature at this offset, for the present dual field.
  void linearise(Vec offset);
  /// Sets it to that of the quadratic ball.
  void flatten();
  /// Takes the dual field that Newton's step from there predicts. `cut` says that x stops short of that step.
  void update_dual(Vec offset, Vec step, bool cut);

  void transfer(Memo& memo);

  TermMatrix matrix;
  State state;

 private:
  static Eigen::ArrayXd sizes(const Terms& terms, double smoothing) {
    return (terms.square().rowwise().sum() + smoothing * smoothing).sqrt();
  }
  double total(const Eigen::ArrayXd& values) const;
  double sum_of_terms(Vec offset) const { return total(sizes(matrix.differences(offset), 0)); }
  /// u^T Q v
  double square(Vec first, Vec second) const;
  double mean(Vec offset) const { return std::max(sum_of_terms(offset) / total_weight_, state.least); }
  /// w phi' / root
  Eigen::ArrayXd diffusivities(const Eigen::ArrayXd& roots) const;
  Metric metric_of(const Eigen::ArrayXd& factors) const;

  Ref<Vec> like_;
  Eigen::ArrayXd weights_;
  double total_weight_ = 0;
  Ref<MatNullSpace> null_space_;
};

}  // namespace ivanov
