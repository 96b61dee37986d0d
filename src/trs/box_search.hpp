// The multiplier and the damping that a request asks of a model in a box.
#pragma once

#include <cmath>
#include <utility>

#include "trs/box_model.hpp"
#include "trs/engine.hpp"

namespace ivanov {

struct Landing {
  BoxPoint point;
  ModelStep summary;  ///< All that the model alone can tell.
  Weights weights() const { return {summary.multiplier, summary.damping}; }
};

/// Each search starts from the weights that the last one found.
class BoxSearch {
 public:
  BoxSearch(InnerProduct& metric, const Box& box) : metric_(metric), model_(metric, box) {}

  void set_anchor(const Anchor& anchor);
  void set_matrix(LowRank matrix) { model_.set_matrix(std::move(matrix)); }
  bool is_anchored_at(const Anchor& anchor) const;
  double floor() const { return model_.matrix().floor; }
  BoxModel& model() { return model_; }
  /// The step of zero.
  const BoxPoint& origin() const { return origin_; }
  /// The misfit that a change of the model leaves.
  double misfit_after(double change) const { return std::abs(misfit_ + change); }

  /// `pole` is a least multiplier that negative curvature asks for. The residual is at most `tolerance`, and
  /// less if the multiplier needs that.
  Landing land(const BoxPoint& start, const Request& request, double pole, double tolerance);
  ModelStep describe(const BoxPoint& point, const Weights& weights);

  /// The change of the model at the ball's centre, if it is known.
  double at_centre = 0;
  /// A residual below this is never needed.
  double finest = 0;

 private:
  Landing with_damping(BoxPoint point, const Request& request, double damping, double pole, double tolerance);
  BoxPoint into_ball(const BoxPoint& point, double squared_radius);

  InnerProduct& metric_;
  BoxModel model_;
  BoxPoint origin_;
  Ref<Vec> normal_;  ///< M x_k
  double misfit_ = 0;
  Weights last_;
};

/// The point of the box that is nearest to zero in the ball's norm.
Ref<Vec> nearest_point(InnerProduct& metric, const Box& box);

}  // namespace ivanov
