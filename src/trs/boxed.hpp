// The solver of the subproblem in a box.
#pragma once

#include <optional>
#include <vector>

#include "subspace/subspace.hpp"
#include "trs/box_search.hpp"
#include "trs/solver.hpp"

namespace ivanov {

/// Minimises the subspace's low-rank approximation of the model in the ball and the box, and spends one
/// product on the move d to that point. The product gives the true residual there, and makes the
/// approximation exact along d. What it lacked, d^T (A - G G^T) d / d^T M d, is added to all curvatures for
/// the next move.
class BoxSolver : public SubproblemSolver {
 public:
  BoxSolver(const Ball& ball, Subspace& subspace)
      : ball_(ball), subspace_(subspace), model_(ball), search_(model_) {}

  void pose(const Anchor& anchor) override;
  /// Goes on from a solution that took no heed of the box, and from its directions.
  void take_over(const Anchor& anchor, const ModelStep& unbounded, const std::vector<Ref<Vec>>& directions);
  ModelStep solve(const Request& asked) override;
  Ref<Vec> step() override { return answer_.step; }
  /// See Subproblem.
  DiagonalForm form(Vec probe) { return model_.form(straight_, probe); }
  std::optional<double> bend(Vec change, const Request& request);
  double correct(Vec gradient, double shift, const Request& request);
  /// The mask of the entries on no bound, after the last solve.
  Ref<Vec> face() const { return model_.box().inside(straight_.step); }

 private:
  void start(const Anchor& anchor);
  bool flat() const;
  double rounding() const { return subspace_.rounding() * anchor_.misfit_norm; }
  Ref<Vec> learn(Vec direction);
  /// The shift is added to all curvatures.
  void update_model(double shift = 0);
  double least_multiplier(const Request& request) const;
  Request limited(Request request, double residual, double stride) const;
  ModelStep describe(const BoxPoint& point) const;
  bool solves(const Request& request, const Face& face, ModelStep& step);
  void verify(Vec step, const ModelStep& choice);
  double bend_from(const BoxPoint& point, double shift, const Request& request);

  const Ball& ball_;
  Subspace& subspace_;
  BoxModel model_;
  BoxSearch search_;
  Anchor anchor_;
  BoxPoint origin_;
  BoxPoint known_;     ///< The latest point whose value and gradient are true ones.
  BoxPoint straight_;  ///< The last answer, before any bend.
  BoxPoint answer_;
  double floor_ = 0;
  double mean_floor_ = 0;  ///< Over the latest products.
  double sigma_ = 0;       ///< The same, relative to the diagonal of M.
  double highest_ = 0;     ///< The largest curvature that a search has met.
  double free_count_ = 0;
  double at_centre_ = 0;
  double centre_gradient_ = 0;
  double norm_ratio_ = 1;  ///< The residual's norm over its estimate on the face, as last measured.
  long credit_ = 0;        ///< The iterations that the products so far allow, less those taken.
};

}  // namespace ivanov
