// When a level's steps take recycled products, and when they go back to exact ones. See docs/method.md.
#pragma once

#include "model/evaluator.hpp"
#include "record/memo.hpp"
#include "trs/engine.hpp"

namespace ivanov {

/// The model recycles from `start` until `stop`, or the end of this. It decides by counts and by the model's
/// errors, never by the clock. Every member that is not const is collective.
class Recycling {
 public:
  enum class Audit {
    passed,
    taught,  ///< The model has learned from its error, so the step is to be solved anew.
    failed,  ///< This step needs exact products.
  };

  Recycling(const Model& model, const Options& options, Evaluator& evaluator);
  Recycling(const Recycling&) = delete;
  Recycling& operator=(const Recycling&) = delete;
  ~Recycling() { stop(); }

  /// What each vector of the capacity takes on all ranks. Zero if the options or the survey rule recycling
  /// out.
  double bytes_a_vector() const;
  void start(int capacity);
  /// Goes on from the next coarser level's space, if it can, and ends that.
  void inherit(Recycling& coarser, Mat interpolation, bool preconditioned);
  void stop();
  bool active() const { return active_; }

  /// How the next step's products are to be answered. The model must hold the step's point.
  Fidelity fidelity();
  /// Tests a recycled step, from a point with this misfit, against a true solve.
  Audit audit(const ModelStep& step, Vec direction, Curvature curvature, double misfit);
  /// The share of a subproblem's residual that is lost in the model's error.
  double least_share() const;
  /// Hears of each recycled step taken, and of the share of the residual that it left.
  void moved(double share_left, bool near_target);
  /// Whether Gauss-Newton, and not the model's error, holds the steps back.
  bool wants_full_hessian() const;

  void transfer(Memo& state);

 private:
  bool wanted() const;
  double sources_an_operator() const;

  Recycler* recycler_;
  Recycle choice_;
  Evaluator& evaluator_;
  bool active_ = false;
  bool primed_ = false;
  double error_ = 1;    ///< Relative to the last step, by its audit.
  int lessons_ = 0;     ///< At the present point.
  long products_ = -1;  ///< Their count at the start of the last step.
  int failures_ = 0;
  int slow_steps_ = 0;
};

}  // namespace ivanov
