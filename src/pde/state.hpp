// The states of all sources at one point, and linearised solves about them.
#pragma once

#include <petscsnes.h>

#include "ivanov/pde.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

class State {
 public:
  explicit State(const Pde& pde);
  State(const State&) = delete;
  State& operator=(const State&) = delete;

  /// Solves for every source, unless it holds x already to this accuracy. False if a solve fails.
  bool move_to(Vec x, double accuracy);
  /// Forgets the point, as the PDE's matrix was used for something else.
  void forget() { accuracy_ = 0; }
  PdePoint at(int source) const { return {source, states_[source], x_}; }

  /// Solves with dc/du or its transpose. A failure gives Inf, as in PETSc.
  void solve_linearised(int source, bool transpose, Vec right_side, Vec solution, double accuracy);

  /// Counts the changes of point.
  long version() const { return version_; }
  long solves() const { return solves_; }

 private:
  void configure(KSP solver) const;
  void make_newton_solver();
  bool krylov_solve(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy);
  void refine();
  bool solve_linear(int source, double accuracy);
  bool solve_nonlinear(int source, double accuracy);
  void linearise();

  const Pde& pde_;
  MPI_Comm comm_;
  Ref<KSP> solver_;
  Ref<SNES> newton_;
  double first_residual_ = 0;  ///< Of the last linear solve, in the solver's norm.
  bool fixed_tolerance_ = false;
  bool fixed_newton_tolerance_ = false;
  Ref<Vec> x_;
  std::vector<Ref<Vec>> states_;
  std::vector<Ref<Mat>> jacobians_;  ///< One for each source if the PDE is nonlinear.
  Ref<Vec> trial_;
  Ref<Vec> work_;
  double accuracy_ = 0;  ///< Of the states. Zero if there are none.
  bool linearised_ = false;
  int source_ = 0;  ///< The one that the SNES is solving for.
  DeferredError error_;
  long version_ = 0;
  long solves_ = 0;
};

}  // namespace ivanov
