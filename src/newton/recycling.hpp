// Products from a PDE's earlier solutions or from cycles of its multigrid, and when a level's steps take
// them. See docs/method.md.
#pragma once

#include <functional>
#include <memory>
#include <utility>

#include "model/evaluator.hpp"
#include "model/recycler.hpp"
#include "record/memo.hpp"
#include "trs/request.hpp"

namespace ivanov {

/// It owns the recycled basis, from `start` until `stop`, and lends it to the model. It decides by counts and
/// by the model's errors, never by the clock. Every member that is not const is collective.
class Recycling {
 public:
  enum class Check {
    passed,
    enriched,  ///< The basis has taken in what it lacked, so the step is to be solved anew.
    failed,    ///< This step needs exact products.
  };

  Recycling(const Model& model, const Options& options, Evaluator& evaluator);

  /// What each vector of the capacity takes on all ranks. Zero if the options or the sources rule recycling
  /// out.
  double bytes_a_vector() const;
  /// For work that takes so many products at one point that recycling pays for any steady, linear PDE.
  void favour();
  void start(int capacity);
  /// If the basis holds the adjoints of all sensors, recycled products at the model's point are exact. This
  /// starts it afresh with them, if they fit and take at most so many solves. `pause` is called between
  /// solves.
  bool span_sensors(double most_solves, const std::function<void()>& pause);
  /// Has `start` go on with the basis of an earlier run on this model, or null.
  void take_over(std::shared_ptr<Recycler::Basis> basis) { basis_ = std::move(basis); }
  std::shared_ptr<Recycler::Basis> basis() const { return basis_; }
  /// Starts an empty basis.
  void restart();
  /// Goes on from the next coarser level's basis, if it can, and ends that.
  void inherit(Recycling& coarser, Mat interpolation, bool preconditioned);
  void stop();
  /// Whether several sources, or several steps in time, share an operator.
  bool is_shared() const { return sources_an_operator() > 1; }
  /// Whether it has a basis.
  bool active() const { return basis_ != nullptr; }
  /// Whether cycles of multigrid have taken the basis's place.
  bool cycles() const { return cycling_ == Cycling::on; }
  /// Whether products can be answered with no solve.
  bool cheap() const { return active() || cycles(); }
  /// Whether that is so, or may be from the first step on.
  bool open() const { return active() || cycling_ != Cycling::off; }
  /// Lends the basis to the model's true solves, or takes it back.
  void lend(bool lent);

  /// The Hessian at the model's latest point, with its products answered in this way.
  Hessian hessian(Curvature curvature, Fidelity fidelity);
  /// Those of them that took no solve.
  long products() const { return recycled_products_; }

  /// Whether the basis is too empty for the next step.
  bool needs_priming() const { return active() && !primed_; }
  /// How the next step's products are to be answered. The model must hold the step's point.
  Fidelity fidelity();
  /// Tests a recycled step, from a point with this misfit, against a true solve.
  Check check_step(const ModelStep& step, Vec direction, Curvature curvature, double misfit);
  /// The share of a subproblem's residual that is lost in the model's error.
  double least_share() const;
  /// Hears of each recycled step taken, and of the share of the residual that it left.
  void moved(double share_left, bool near_target);
  /// Whether Gauss-Newton, and not the model's error, holds the steps back.
  bool wants_full_hessian() const;

  void transfer(Memo& state);

 private:
  enum class Cycling { off, untried, on };

  bool wanted() const;
  void drop_basis();
  void review_cycles();
  void end_cycles();
  Check check_cycles(const ModelStep& step, Vec direction);
  /// Sets `error_`, and stops if that is not finite. Returns the square of the error in the readings.
  double measure_error(const ModelStep& step, Vec direction);
  double sources_an_operator() const;
  void with(Fidelity fidelity, const std::function<void()>& work);

  Recycler* recycler_;
  Recycle choice_;
  Evaluator& evaluator_;
  bool long_path_;  ///< Along an L-curve, a basis has the time to become nearly exact.
  std::shared_ptr<Recycler::Basis> basis_;
  int capacity_ = 0;
  bool primed_ = false;
  Cycling cycling_ = Cycling::off;
  double error_ = 1;     ///< Relative to the last step, by its check.
  int enrichments_ = 0;  ///< At the present point.
  long products_ = -1;   ///< Their count at the start of the last step.
  long recycled_products_ = 0;
  int failures_ = 0;
  bool was_slow_ = false;
  int slow_steps_ = 0;
};

}  // namespace ivanov
