// The classic subproblem solver: a whole eigensolve for each t of the root search.
#pragma once

#include <functional>

#include "trs/root_search.hpp"

namespace ivanov {

class ClassicEngine : public Engine {
 public:
  ClassicEngine(Vec like, InnerProduct& metric, const EngineSettings& settings);

  void set_anchor(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  void get_step(Vec out) override { check(VecCopy(step_, out)); }
  EngineCounts counts() const override { return {products_, 0, pencil_.solves(), 0}; }

 private:
  /// out = A in. It also notes the curvature along `in`.
  void multiply(Vec in, Vec out);
  double dual_norm(Vec dual);
  ModelStep solve_damped(const Request& request, double damping, const std::function<bool()>& stop);
  void measure(ModelStep& step);

  InnerProduct& metric_;
  Pencil pencil_;
  Product product_;
  bool semidefinite_ = false;
  double multiplier_ = 0;
  Ref<Vec> anchor_;
  Ref<Vec> gradient_;
  Ref<Vec> border_;  ///< a = A x_k - g
  Ref<Vec> step_;
  Ref<Vec> work_;
  double lowest_ = 0;
  double highest_ = 0;
  long products_ = 0;
};

}  // namespace ivanov
