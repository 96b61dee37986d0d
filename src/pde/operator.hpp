// Linear solves for the sources that share an operator.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "pde/dependence.hpp"
#include "pde/linear_solver.hpp"
#include "pde/sensors.hpp"
#include "pde/space.hpp"
#include "pde/split_block.hpp"

namespace ivanov {

struct Batch {
  enum class Purpose {
    state,     ///< The solutions hold the last states, to start from.
    gradient,  ///< As accurate as the states, and so fit for other batches to be made of.
    product,
  };

  std::vector<int> sources;
  std::vector<Vec> right_sides;  ///< They are overwritten.
  std::vector<Vec> solutions;
  Purpose purpose = Purpose::product;
  bool transpose = false;
  double accuracy = 0;
  bool enrich = false;  ///< Whether the recycled space gives the first guesses, and learns their errors.
  bool cycled = false;  ///< Whether one cycle of multigrid stands in for each solve.
};

/// The sources share a null space and a recycled space, and for a linear PDE their matrix. Those of a
/// nonlinear one share a preconditioner, unless it is a factor and there is room for one each.
class Operator {
 public:
  /// For a time step, `steps` says how many share each matrix.
  Operator(const Pde& pde, std::vector<int> sources, const Ref<Mat>& storage, SolveRecord& record,
           int steps = 0);
  Operator(const Operator&) = delete;
  Operator& operator=(const Operator&) = delete;

  const std::vector<int>& sources() const { return sources_; }
  Mat storage() const { return jacobians_[0]; }
  FreeStates& free_states() { return free_; }
  /// Makes a right-hand side fit a singular matrix, and notes a source that did not.
  void balance(int source, Vec right_side);
  void balance(const Batch& batch, std::size_t place);

  void linearise(const std::function<PdePoint(int source)>& at);
  /// False if a solve fails, or a right-hand side is not finite.
  bool solve(const Batch& batch);
  /// See Recycler.
  double cycle_error(Vec state);

  std::shared_ptr<Space> make_space(const Sensors& sensors, int capacity) const {
    return std::make_shared<Space>(work_, pde_.symmetric,
                                   complex_build ? std::vector<Mat>() : sensors_of(sensors), capacity,
                                   scalar_parts);
  }
  /// Borrows a space, or with null none. Returns whether that is a change.
  bool use(const std::shared_ptr<Space>& space);
  /// Ready for use at the present point. Null if there is none.
  Space* space();
  /// Hears that the observations have new entries.
  void sensors_changed();
  /// The space's number for the matrix of each.
  std::vector<int> matrices_of(const std::vector<int>& sources) const;
  /// Enriches the space with states that were found without it.
  void learn_states(const std::vector<int>& sources, const std::vector<Vec>& states, double accuracy);
  /// The distinct matrices that read its sources.
  std::vector<Mat> sensors_of(const Sensors& sensors) const;

 private:
  void add_solver();
  int jacobian_index(int source) const;
  void give_matrices_to_solvers();
  bool fail(const Batch& batch, std::size_t place, const std::string& cause);
  bool solve_all(const Batch& batch);
  void guess(const Batch& batch);
  void learn(const Batch& batch);
  bool solve_as_block(const Batch& batch);

  const Pde& pde_;
  std::vector<int> sources_;
  std::vector<Ref<Mat>> jacobians_;  ///< One for each source if the PDE is nonlinear.
  Ref<Vec> work_;
  SolveRecord& record_;
  int steps_;
  FreeStates free_;
  std::deque<LinearSolver> solvers_;
  bool examined_ = false;
  bool solid_ = false;

  /// For the matrix and, unless it is symmetric, for its transpose. Empty once the survey has shown none.
  std::vector<Dependence> dependence_;
  bool found_dependence_ = false;
  bool took_gradient_ = false;

  std::weak_ptr<Space> space_;
  SplitBlock block_;
  SplitBlock guesses_;
};

}  // namespace ivanov
