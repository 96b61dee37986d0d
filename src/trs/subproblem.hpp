// The trust-region subproblem in a ball, and in its box if it has one.
#pragma once

#include <cmath>
#include <functional>
#include <optional>
#include <string>

#include "trs/boxed.hpp"
#include "trs/classic.hpp"
#include "trs/krylov.hpp"
#include "trs/sharp.hpp"

namespace ivanov {

/// It chooses the solver. A box is ignored for as long as no bound holds the anchor and the solution lies
/// inside, so bounds that do not bind cost next to nothing.
class Subproblem {
 public:
  /// The ball and the subspace must outlive it.
  Subproblem(const Ball& ball, Subspace& subspace, SubproblemType type, const std::string& prefix);

  /// The subspace keeps its products if it holds this Hessian already.
  void pose(const Hessian& hessian, const Anchor& anchor);
  ModelStep solve(const Request& request);
  /// The step s of the last solve.
  Ref<Vec> step();
  /// A second-order correction: `change` is what F did along the step, where J s was expected. The step is
  /// solved for again with that error added to the residual, and with no product. It can be repeated. Returns
  /// the length of the bend, or nothing if the subspace does not know J.
  std::optional<double> bend(Vec change);
  /// The same without J, from the true gradient at the step's end. Only curvatures above `shift` take part.
  double correct(Vec gradient, double shift);
  /// Whether the last step can take a correction. Both need that.
  bool bends() const { return !classic_ && !ball_.sharp() && share_ == 1; }

  // These need the default solver.

  /// The model on the subspace, with the coordinates of a gradient `probe`, if one is given. In a box, it is
  /// that on the face of the last solution.
  DiagonalForm form(Vec probe = nullptr) { return in_box() ? boxed_->form(probe) : krylov_->form(probe); }
  /// Whether the last solve had to heed the box.
  bool in_box() const { return solver_ && boxed_ && solver_ == &*boxed_; }
  /// The mask of its entries on no bound, if so.
  Ref<Vec> face() const { return boxed_->face(); }

  long products() const { return classic_ ? classic_->products() : subspace_.products(); }
  long check_products() const { return classic_ ? 0 : krylov_->check_products(); }
  /// Those that the metric has not counted.
  long own_solves() const { return sharp_ ? sharp_->solves() : 0; }
  long eigensolves() const { return classic_ ? classic_->eigensolves() : krylov_->eigensolves(); }

 private:
  ModelStep solve_heeding_box(Request request);
  bool leaves_box();
  /// Of the solver's step, with its part in any null space.
  double whole_length() { return std::sqrt(ball_.metric.squared_norm(solver_->step())); }
  /// Returns the whole length, and leaves the limit on the solver's part of the step in `request`.
  double damp_further(ModelStep& step, Request& request);
  void shorten(ModelStep& step, double length, const Request& request);

  const Ball& ball_;
  Subspace& subspace_;
  std::optional<KrylovSolver> krylov_;
  std::optional<ClassicSolver> classic_;
  std::optional<BoxSolver> boxed_;
  std::optional<SharpSolver> sharp_;
  SubproblemSolver* solver_ = nullptr;
  Anchor anchor_;
  Request last_;      ///< The last request, with the multiplier that it led to.
  double share_ = 1;  ///< Of the solver's step.
};

/// Solves roughly with B + shift M, in a subspace of its own. Each copy starts that afresh, as the rough
/// solves on an old one cost the finer level more products than they save. `product` applies M^-1 B, for a
/// semidefinite B. `report` hears the eigensolves and the restarts of each call.
Preconditioner make_preconditioner(const Product& product, InnerProduct& metric, int capacity,
                                   const std::string& prefix, const std::function<void(long, long)>& report);

}  // namespace ivanov
