// The subproblem solver for a box.
#pragma once

#include <memory>

#include "trs/box_search.hpp"

namespace ivanov {

/// Minimises a sketch of the model in the ball and the box, and spends one product on the move to that point.
/// The product gives the true residual there, and makes the sketch exact along the move.
class BoxedEngine : public Engine {
 public:
  /// The model's minimiser for one multiplier.
  struct Glance {
    double change = 0;
    double squared_norm = 0;
    Coordinates curvatures;  ///< On its face.
  };

  BoxedEngine(InnerProduct& metric, const Box& box, int capacity);

  void set_anchor(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  void get_step(Vec out) override { check(VecCopy(answer_.point.step, out)); }
  EngineCounts counts() const override;
  std::unique_ptr<FactoredSketch> surrender() override;

  /// That of the last solve, and the mask of its entries that are on no bound.
  const ModelStep& last_step() const { return answer_.summary; }
  Ref<Vec> face() { return search_.model().box().inside(answer_.point.step); }
  /// The sketch's curvatures on that face, and its J^T z along each. Needs factors.
  DiagonalForm on_face(Vec z);
  /// Follows the sketch's path on from the last solve or glance, with no product.
  Glance glance(double multiplier);

 private:
  /// A times the direction.
  Ref<Vec> learn(Vec direction);
  /// The true model's point at this step.
  BoxPoint verified(Vec step);
  double dual_norm(Vec dual);
  /// Directions that the sketch lacks get this curvature.
  void set_matrix(double floor);
  bool true_to(const ModelStep& step, double target) const;
  void complete(ModelStep& step) const;

  InnerProduct& metric_;
  int capacity_;
  BoxSearch search_;
  std::unique_ptr<Sketch> sketch_;
  FactoredSketch* factored_ = nullptr;  ///< The same, if it is one.
  Spectrum spectrum_;
  BoxPoint known_;  ///< The best point whose value and gradient are true ones.
  /// The answer that took the most products. A look at other radii leads away from it, and the run then
  /// returns.
  BoxPoint dearest_;
  long dearest_cost_ = 0;
  Landing answer_;
  BoxPoint glanced_;
  double unexplored_ = 0;  ///< The curvature that the sketch lacked along the last move.
  double fallback_ = 0;    ///< The scale of curvature where none has been met.
  double misfit_norm_ = 0;
  double centre_gradient_ = 0;
  EngineCounts earlier_;
};

}  // namespace ivanov
