// Linear solves for the sources that share an operator.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "pde/dependence.hpp"
#include "pde/sensors.hpp"
#include "pde/space.hpp"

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
};

/// Sets a Krylov solver's defaults, and then the program's choices.
void configure_solver(const Pde& pde, KSP solver);
/// A preconditioner that has failed at a refused point stays failed in its inner solvers, and must be made
/// anew.
bool preconditioner_failed(KSP solver);

/// The sources share a preconditioner and a recycled space, and for a linear PDE their matrix.
class Operator {
 public:
  Operator(const Pde& pde, std::vector<int> sources, const Ref<Mat>& storage);
  Operator(const Operator&) = delete;
  Operator& operator=(const Operator&) = delete;

  const std::vector<int>& sources() const { return sources_; }
  Mat storage() const { return jacobians_[0]; }
  long solves() const { return solves_; }

  void linearise(const std::function<PdePoint(int source)>& at);
  /// False if a solve fails, or a right-hand side is not finite.
  bool solve(const Batch& batch);

  std::shared_ptr<Space> make_space(const Sensors& sensors, int capacity) const {
    return std::make_shared<Space>(work_, pde_.symmetric, sensors_of(sensors), capacity);
  }
  /// Borrows a space, or with null none. Returns whether that is a change.
  bool use(const std::shared_ptr<Space>& space);
  /// Ready for use at the present point. Null if there is none.
  Space* space();
  /// See Space::solve.
  void solve_in_space(Matrix& columns, const std::vector<int>& sources, bool transpose);
  /// Enriches the space with states that were found without it.
  void learn_states(const std::vector<int>& sources, const std::vector<Vec>& states, double accuracy);
  /// The distinct matrices that read its sources.
  std::vector<Mat> sensors_of(const Sensors& sensors) const;

 private:
  void make_solver();
  int jacobian_index(int source) const;
  bool direct() const;
  bool solve_all(const Batch& batch);
  void project(const std::vector<int>& sources, bool transpose);
  void guess(const Batch& batch);
  void learn(const Batch& batch);
  bool solve_as_block(const Batch& batch);
  bool solve_one(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy);
  void refine(Vec right_side, Vec solution);

  const Pde& pde_;
  std::vector<int> sources_;
  std::vector<Ref<Mat>> jacobians_;  ///< One for each source if the PDE is nonlinear.
  Ref<Vec> work_;
  Ref<KSP> solver_;
  bool fixed_tolerance_ = false;
  double first_residual_ = 0;  ///< Of the last solve, in the solver's norm.
  long solves_ = 0;

  /// For the matrix and, unless it is symmetric, for its transpose. Empty once the survey has shown none.
  std::vector<Dependence> dependence_;
  bool found_dependence_ = false;
  bool took_gradient_ = false;

  std::weak_ptr<Space> space_;
  Block block_;
  Block guesses_;
};

}  // namespace ivanov
