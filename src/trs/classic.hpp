// The classic subproblem solver: a whole eigensolve for each t of the root search.
#pragma once

#include <cmath>
#include <functional>
#include <string>

#include "subspace/subspace.hpp"
#include "trs/root_search.hpp"
#include "trs/solver.hpp"

namespace ivanov {

/// It keeps no products, and takes only the Hessian and the fit of any null space from the subspace.
class ClassicSolver : public SubproblemSolver {
 public:
  ClassicSolver(Subspace& subspace, const std::string& prefix);

  void pose(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  Ref<Vec> step() override;

  long products() const { return products_; }
  long eigensolves() const { return pencil_.solves(); }

 private:
  /// out = A in. It also notes the curvature along `in`.
  void multiply(Vec in, Vec out);
  double dual_norm(Vec dual) { return std::sqrt(std::abs(dot(dual, metric_.solved(dual)))); }
  ModelStep solve_damped(const Request& request, double damping, const std::function<bool()>& stop);
  void measure(ModelStep& step);

  Subspace& subspace_;
  InnerProduct& metric_;
  Pencil pencil_;
  Coordinates free_gradient_;
  double multiplier_ = 0;
  Ref<Vec> anchor_;
  Ref<Vec> gradient_;
  Ref<Vec> border_;  ///< a = A x_k - g
  Ref<Vec> step_;
  double lowest_ = 0;
  double highest_ = 0;
  long products_ = 0;
};

}  // namespace ivanov
