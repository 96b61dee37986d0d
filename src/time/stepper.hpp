// One time step: the solve for its states, and the matrices about them.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "pde/state.hpp"
#include "time/steps.hpp"

namespace ivanov {

/// A step is a steady PDE, and has its solvers. Each kind of step keeps its matrices and its preconditioner
/// as far as there is room. The other kinds take turns in the PDE's own matrices. Every member that is not
/// const is collective.
class Stepper {
 public:
  /// Takes the place of Operator::solve, for a step of this kind.
  using Solve = std::function<bool(Operator& solver, int kind, const Batch& batch)>;

  Stepper(const Transient& pde, const Steps& steps, SolveRecord& record);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  Vec like() const { return like_; }
  /// The step at hand.
  const Pde& steady() const { return steady_; }
  /// Whether its matrices can be copied, so that each kind can have its own.
  bool copies_matrices() const;
  /// The bytes that such copies and their factors may take on each rank.
  void allow(double bytes);
  void move_to(Vec x);
  Vec x() const { return x_; }
  /// Forgets all matrices.
  void forget();

  States initial_states();
  /// Gives the window its newest states. False if that fails.
  bool advance(int step, Window& states, double accuracy, const Solve& instead = {});

  /// Goes to a step. The members below are about it.
  void enter(int step, const Window& states);
  StepPoint at(int source) const { return steps_.point(step_, source, states_, x_); }
  /// The derivative by the state that lies so many steps back. It holds until the next call.
  Mat jacobian(int source, int lag);
  bool solve(const Batch& batch, const Solve& instead = {});

 private:
  struct Lagged {
    Ref<Mat> matrix;
    std::pair<int, int> holds = {-1, 0};  ///< The kind and the source.
  };
  struct Slot {
    std::optional<Operator> solver;
    int kind = -1;
    std::map<std::pair<int, int>, Lagged> lagged;  ///< By source and lag.
  };

  Pde as_steady();
  void call(const std::function<void()>& work) const;
  Slot& slot();
  Operator& linearised();
  void count_slots();
  bool advance_linear(double accuracy, const Solve& instead);
  bool advance_nonlinear(double accuracy);
  bool name_failure();

  const Transient& pde_;
  const Steps& steps_;
  SolveRecord& record_;
  Ref<Vec> like_;
  std::vector<int> sources_;
  Ref<Vec> x_;
  int step_ = 0;
  Window states_;
  Pde steady_;
  std::optional<State> newton_;
  std::map<int, Slot> slots_;
  int slot_count_ = 1;
  double slot_bytes_ = 0;  ///< Zero until a matrix has had entries.
  double room_ = 0;
};

}  // namespace ivanov
