// One KSP of a state equation: its defaults, what it falls back on, and the checks on its answers.
#pragma once

#include <array>
#include <functional>
#include <string>
#include <vector>

#include "model/recycler.hpp"
#include "pde/free_states.hpp"

namespace ivanov {

/// What neither `configure` nor an option has set, it chooses by the matrix. If that fails, it tries a solver
/// that takes any matrix, and keeps it if it succeeds. Every member that is not const is collective.
class LinearSolver {
 public:
  /// `make` gives a new KSP with its prefix and its operators. Each matrix serves so many time steps.
  LinearSolver(const Pde& pde, const FreeStates& free, SolveRecord& record, std::function<Ref<KSP>()> make,
               int steps = 1);
  LinearSolver(const LinearSolver&) = delete;
  LinearSolver& operator=(const LinearSolver&) = delete;

  /// Hears that the matrix has new entries. Returns the regular matrix that stands for it.
  Mat take(Mat matrix);
  /// Goes on with another matrix, and the preconditioner of the one that it took.
  void borrow(Mat matrix);
  /// Copies the matrix's new entries into the regular one.
  void update() { free_.pinned(matrix_, copy_); }

  /// False if it fails. The right-hand side must be in balance.
  bool solve(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy);
  /// For a factor: MUMPS and CHOLMOD then read it once for all columns, which is several times faster.
  bool solve(const std::vector<Vec>& right_sides, const std::vector<Vec>& solutions);
  /// Applies the preconditioner once, in place of a solve. It counts as a Krylov iteration.
  void cycle(Vec right_side, Vec solution, bool transpose);
  /// The relative error that this leaves of a state.
  double cycle_error(Vec state);
  /// After a solve from a guess. Overwrites the right-hand side.
  void refine(Vec right_side, Vec solution);
  /// Runs solves that another object makes with the KSP. `work` returns whether they succeeded.
  bool attempt(const std::function<bool()>& work);
  /// Refuses a singular matrix by one solve, if there is a factor.
  void require_regular();

  bool direct() const;
  bool has_factor() const;
  /// Whether that preconditions a Krylov method.
  bool has_multigrid() const;
  /// Whether the program has chosen an iterative solver, which a singular matrix need not trouble.
  bool tolerates_singularity() const { return !own_preconditioner_ && !has_factor(); }
  /// The solver and the reason of its last failure.
  const std::string& failure() const { return failure_; }

 private:
  void restart();
  void choose();
  bool survives(const std::function<bool()>& work);
  bool run(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy);
  void count();
  bool verified(Vec right_side, Vec solution, bool transpose);
  std::string description() const;

  const Pde& pde_;
  const FreeStates& free_;
  SolveRecord& record_;
  std::function<Ref<KSP>()> make_;
  int steps_;
  Ref<KSP> solver_;
  Ref<Mat> matrix_;
  Ref<Mat> copy_;
  Ref<Mat> regular_;
  Ref<Mat> borrowed_;
  bool own_type_ = false;
  bool own_preconditioner_ = false;
  bool fixed_tolerance_ = false;
  bool complex_ = false;  ///< Whether the matrix has ever had an imaginary part.
  bool chosen_ = false;
  bool can_fall_back_ = false;
  bool fell_back_ = false;
  bool factored_ = false;
  // Whether a true residual has confirmed a direct solve, and a transposed one: for these entries, and ever.
  std::array<bool, 2> verified_ = {};
  std::array<bool, 2> trusted_ = {};
  double first_residual_ = 0;  ///< Of the last solve, in the solver's norm.
  std::string failure_;
};

}  // namespace ivanov
