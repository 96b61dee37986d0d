// Where a run stands on one level, and how accurately the model is evaluated there.
#pragma once

#include <cmath>
#include <functional>
#include <optional>
#include <string>

#include "newton/level.hpp"
#include "record/memo.hpp"
#include "trs/request.hpp"

namespace ivanov {

/// The tolerance in the quadratic ball where that only starts a ball tv or l1.
constexpr double starting_rtol = 0.3;

/// A passed optimality test on the Newton step from a point, where the test on the residual does not apply.
struct Optimality {
  double multiplier = 0;  ///< Zero for a minimiser inside the ball.
  double gain = 0;        ///< The most that is left to gain.
  double distance = 0;    ///< The step's length, relative to |d|.
  bool rounding = false;  ///< Whether rounding error could hide a larger gain.
  double slack = 0;       ///< How far the misfits of points nearby may differ by rounding alone.
};

/// A point at which the misfit and its gradient g are finite. Its vectors never change.
struct Iterate {
  Ref<Vec> offset;  ///< d = x - prior
  Ref<Vec> prediction;
  double misfit = 0;
  double discount = 0;       ///< What outliers add to that.
  double squared_norm = 0;   ///< |d|^2
  double multiplier = 0;     ///< The lambda >= 0 that makes |g + lambda M d| least.
  double residual_norm = 0;  ///< That least norm, without what the bounds hold.
  double gradient_norm = 0;
  double extent = 0;  ///< The larger of |x| and |d|.
  double noise = 0;   ///< How far rounding and inexact solves may have moved the misfit.
  std::optional<Optimality> optimality;
  Matrix factors = {};   ///< Those of the gains.
  bool central = false;  ///< Whether it is the centre, where the path starts.

  double norm() const { return std::sqrt(squared_norm); }
};

class Position {
 public:
  struct Sample {
    Iterate point;
    Ref<Vec> gradient;
    Ref<Vec> residual;  ///< M^-1 (g + lambda M d)
  };

  Position(Level& on_level, const Options& with_options, const std::string& options_prefix);

  const Iterate& current() const { return current_; }
  // Those of the current point's sample.
  Vec residual() const { return residual_; }
  Vec gradient() const { return gradient_; }
  /// The current point, as a subproblem takes it.
  Anchor anchor(double expected_multiplier) const;

  /// The offset that an infinite multiplier gives: zero, or the nearest point of the box, with any null space
  /// fitted. The first call may leave the model at another point.
  Vec centre();
  /// The misfit at prior + offset, or nothing if the model refuses it. The model then holds that point.
  std::optional<double> value_at(Vec offset) { return level.evaluator.value(level.point(offset)); }
  /// Takes the gradient at the point of the latest `value_at`.
  Sample sample(Vec offset, double misfit);
  /// Makes the latest sample the current point.
  void adopt(Sample sample);
  /// All three at once. Returns false, and stays, if the model refuses the point.
  bool move_to(Vec offset);
  /// Flags these data as outliers at the current point, which changes its misfit by a constant.
  void flag_outliers(Vec flags);
  /// Has the model hold the current point again, after it was evaluated elsewhere.
  void return_to_current();
  bool model_holds_current() const { return level.evaluator.counts().forward == evaluations_; }

  /// The relative tolerance near a solution with this lambda and |d|^2.
  double rtol(double multiplier, double squared_norm) const;
  /// Whether the current point minimises the misfit on its own sphere, to the tolerance.
  bool stationary() const { return proven_multiplier() > 0; }
  /// Its multiplier if so, and else zero.
  double proven_multiplier() const;
  /// Whether it minimises r + lambda/2 |d|^2 for this lambda, to the tolerance.
  bool minimises_for(double multiplier) const;
  void mark_optimal(const Optimality& optimality) { current_.optimality = optimality; }

  /// The first gradient, or the first model's at the centre if larger. Zero until it is known.
  double gradient_scale() const { return gradient_scale_; }
  /// Only the first scale that is not zero counts.
  void offer_gradient_scale(double scale);
  /// Tells the model how accurate to be near a solution with this lambda and |d|^2.
  void set_accuracy(double multiplier, double squared_norm);
  /// Asks an inexact model for more digits. False if there are no more to ask for.
  bool tighten();

  void transfer(Memo& state) {
    state("gradient_scale", gradient_scale_);
    state("tightening", tightening_);
  }

  /// Hears of the candidates for a step during a long subproblem.
  std::function<void(const ModelStep&)> on_progress = [](const ModelStep&) {};

  Level& level;
  const Ball& ball;
  const Options& options;
  const std::string& prefix;

 private:
  /// Sets the point's multiplier, and returns the gradient of the Lagrangian.
  Ref<Vec> balance(Iterate& point, Vec gradient);

  Iterate current_;
  Ref<Vec> centre_;
  Ref<Vec> gradient_;
  Ref<Vec> residual_;
  long evaluations_ = 0;  ///< Their count when the current point was accepted.
  double gradient_scale_ = 0;
  double tightening_ = 1;
};

}  // namespace ivanov
