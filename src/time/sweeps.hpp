// The sweeps through all steps. With A_j the derivative of step k's residual by u_(k-j), B that by x, and C_k
// the share of the readings that is taken from u_k:
//   F' v   = sum_k C_k du_k,                      where sum_j A_j du_(k-j) = -B v;
//   F'^T w = sum_k B^T p_k + (du_0/dx)^T g_0,     where A_0^T p_k = -g_k, and g_k = C_k^T w + sum_(j>0) A_j^T
//   p_(k+j).
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "time/readings.hpp"
#include "time/spans.hpp"
#include "time/stepper.hpp"
#include "time/trajectory.hpp"

namespace ivanov {

/// Every member that is not const is collective. The tangents end up in `readings`, where the adjoint finds
/// its w. A solve that fails makes a sweep return false.
class Sweeps {
 public:
  explicit Sweeps(Transient given);
  Sweeps(const Sweeps&) = delete;
  Sweeps& operator=(const Sweeps&) = delete;

  bool evaluate(Vec x, double accuracy, Spans* spans);
  bool tangent(Vec v, const std::vector<int>& sources, double accuracy, Spans* spans);
  bool adjoint(Vec out, double accuracy, Spans* spans);
  /// Visits all steps at x, also those after the last reading, with no use of the trajectory.
  bool march(Vec x, double accuracy, const Trajectory::Visit& visit);

  /// Whether the derivatives depend on the states, so that the trajectory is needed.
  bool needs_states() const;
  // The parts of a sweep. `in_order` enters each step for the stepper.
  bool in_order(bool backward, const std::function<bool(int step)>& visit);
  Ref<Vec> initial_tangent(int source, Vec v);
  /// Sets out = B v.
  void forcing(const StepPoint& at, Vec v, Vec out);
  /// Adds B^T p to `out`.
  void add_gradient(const StepPoint& at, Vec p, Vec out);
  /// Takes g_0 without its share of the readings, and adds its part of the gradient to `out`.
  void add_initial_gradient(int source, Vec g, Vec out);

  const Transient pde;
  const Steps steps;
  SolveRecord record;
  Readings readings;
  Stepper stepper;
  Trajectory trajectory;

 private:
  void call(const std::function<void()>& work) const;
  double for_a_step(double accuracy) const;
  States zeros() const;
  Vec term(Vec like);

  States initial_;
  double state_accuracy_ = 0;
  Stepper::Solve state_solve_;
  Ref<Vec> term_;
};

}  // namespace ivanov
