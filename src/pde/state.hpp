// The states of all sources at one point, and the operators that are linearised about them.
#pragma once

#include <petscsnes.h>

#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "pde/operator.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

/// Sources of one operator that are solved together.
struct Group {
  Operator* solver;
  std::vector<int> sources;
};

class State {
 public:
  State(const Pde& pde, SolveRecord& record);
  State(const State&) = delete;
  State& operator=(const State&) = delete;

  /// Solves for every source, unless it holds x already to this accuracy. False if a solve fails.
  bool move_to(Vec x, double accuracy);
  /// Forgets the point, as the PDE's matrix was used for something else.
  void forget() { accuracy_ = 0; }
  /// Forgets the states too: the next solves start from the PDE's first guess.
  void start_anew();
  PdePoint at(int source) const { return {source, states_[source], x_}; }

  /// Lends each operator its space. There are none if the list is empty.
  void use(const std::vector<std::shared_ptr<Space>>& spaces);
  std::deque<Operator>& operators() { return operators_; }
  const std::deque<Operator>& operators() const { return operators_; }
  /// Each source is in one. Their operators are linearised at the present point.
  const std::vector<Group>& groups();
  /// A batch for the group, with work vectors for its right-hand sides and solutions.
  Batch batch(const std::vector<int>& sources);

  /// Counts the changes of point.
  long version() const { return version_; }

 private:
  /// For the sources of one operator.
  struct Newton {
    State* state = nullptr;
    Operator* owner = nullptr;
    Ref<SNES> solver;
    std::optional<LinearSolver> linear;
    Mat regular = nullptr;  ///< What stands for the matrix, once that has had entries.
    SNESConvergedReason reason = SNES_CONVERGED_ITERATING;
    bool fresh = true;  ///< Whether the solver has yet to read its options.
  };

  Mat matrix_of(int source) const { return pde_.matrices.empty() ? pde_.matrix : pde_.matrices[source]; }
  void make_operators();
  Ref<KSP> make_newton_solver(Newton& newton);
  bool run_newton(Newton& newton, Vec state, double reference, bool full_steps);
  bool solve_linear(const Group& group, double accuracy);
  bool solve_nonlinear(Newton& newton, int source, double accuracy);
  bool accept(int source, Vec state);

  const Pde& pde_;
  MPI_Comm comm_;
  SolveRecord& record_;
  std::deque<Operator> operators_;
  std::vector<Group> groups_;
  std::deque<Newton> newtons_;
  bool solved_once_ = false;
  Ref<Vec> x_;
  std::vector<Ref<Vec>> states_;
  std::vector<Ref<Vec>> spare_;
  double accuracy_ = 0;  ///< Of the states. Zero if there are none.
  bool linearised_ = false;
  bool states_learned_ = false;
  int source_ = 0;     ///< The one that the SNES is solving for,
  double wanted_ = 0;  ///< and to which accuracy.
  DeferredError error_;
  long version_ = 0;
};

}  // namespace ivanov
