// The default solver of the subproblem.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "trs/curvature.hpp"
#include "trs/projected.hpp"
#include "trs/solver.hpp"

namespace ivanov {

/// Alternates the projected subproblem with Krylov-Schur cycles that grow the subspace, until the residual
/// of the projected solution x is small. (1, x) is then the lowest eigenvector of D(t).
class KrylovSolver : public SubproblemSolver {
 public:
  KrylovSolver(Subspace& subspace, const std::string& prefix);

  void pose(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  Ref<Vec> step() override;
  /// See Subproblem.
  DiagonalForm form(Vec probe = nullptr);
  std::optional<double> bend(Vec change, const Request& request);
  double correct(Vec gradient, double shift, const Request& request);
  /// The Ritz vectors of the largest curvatures, at most so many.
  std::vector<Ref<Vec>> leading_directions(Index count);

  long eigensolves() const { return cycle_.count(); }
  long check_products() const { return check_products_; }

 private:
  double bend_to(const DiagonalForm& shifted, const Request& request);
  double rounding() const { return subspace_.rounding() * misfit_norm_; }
  ModelStep project(const Request& request);
  Coordinates residual() const { return subspace_.image_of(*step_) + *gradient_; }
  Coordinates border(double damping) const {
    return subspace_.image_of(*anchor_) + damping * *anchor_ - *gradient_;
  }
  void grow_preconditioned(const Coordinates& residual, double shift);
  void make_room(Index columns);
  Index cycle_length(double residual_ratio) const;
  Below check_hard_case(const ModelStep& step, const Request& request, const std::function<bool()>& stop);

  Subspace& subspace_;
  Cycle cycle_;
  CurvatureCheck curvature_;
  Preconditioner preconditioner_;
  std::shared_ptr<Coordinates> anchor_;
  std::shared_ptr<Coordinates> gradient_;
  std::shared_ptr<Coordinates> step_;
  std::shared_ptr<Coordinates> previous_;  ///< The step before the last product.
  Coordinates free_gradient_;              ///< Z^T g
  Coordinates free_step_;
  ProjectedStep straight_;  ///< The last solution, before any bend.
  double misfit_norm_ = 0;
  long check_products_ = 0;
};

}  // namespace ivanov
