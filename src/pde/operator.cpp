#include "pde/operator.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

using Purpose = Batch::Purpose;

// How far a combination may amplify the errors of iterative solves, and of direct ones.
constexpr double iterative_amplification = 10;
constexpr double direct_amplification = 1e4;

Batch part_of(const Batch& batch, const std::vector<int>& places) {
  Batch part{{}, {}, {}, batch.purpose, batch.transpose, batch.accuracy, batch.enrich};
  for (const int place : places) {
    part.sources.push_back(batch.sources[place]);
    part.right_sides.push_back(batch.right_sides[place]);
    part.solutions.push_back(batch.solutions[place]);
  }
  return part;
}

bool has_factor(KSP solver) {
  return has_type(preconditioner_of(solver), PCLU) || has_type(preconditioner_of(solver), PCCHOLESKY);
}

}  // namespace

void configure_solver(const Pde& pde, KSP solver) {
  check(KSPSetType(solver, pde.symmetric ? KSPCG : KSPGMRES));
  check(KSPSetTolerances(solver, 1e-6, 1e-300, 1e10, 10000));
  if (pde.configure) collectively(comm_of(solver), [&] { pde.configure(solver); });
}

bool preconditioner_failed(KSP solver) {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(solver, &reason));
  return reason == KSP_DIVERGED_PC_FAILED;
}

Operator::Operator(const Pde& pde, std::vector<int> sources, const Ref<Mat>& storage)
    : pde_(pde),
      sources_(std::move(sources)),
      jacobians_{storage},
      work_(domain_vector(pde.matrix)),
      block_(work_),
      guesses_(work_) {
  make_solver();
  fixed_tolerance_ = is_set("-" + pde.prefix + "ksp_rtol");
  if (sources_.size() == 1 || !pde.linear) return;
  for (int side = 0; side < (pde.symmetric ? 1 : 2); ++side) dependence_.emplace_back(work_);
}

void Operator::make_solver() {
  solver_ = nullptr;
  check(KSPCreate(comm_of(work_.get()), solver_.out()));
  check(KSPSetOptionsPrefix(solver_, pde_.prefix.c_str()));
  // PETSc chooses the default preconditioner by the matrix, and without one takes it for sequential.
  check(KSPSetOperators(solver_, storage(), storage()));
  configure_solver(pde_, solver_);
  check(KSPSetFromOptions(solver_));
  check(KSPSetResidualHistory(solver_, &first_residual_, 1, PETSC_TRUE));
  // The preconditioner is that of the first source, so it cannot stand in for a solve with the others.
  if (sources_.size() > 1 && !pde_.linear && direct()) check(KSPSetType(solver_, KSPGMRES));
}

bool Operator::direct() const { return has_type(solver_.get(), KSPPREONLY); }

int Operator::jacobian_index(int source) const {
  if (pde_.linear) return 0;
  return static_cast<int>(std::lower_bound(sources_.begin(), sources_.end(), source) - sources_.begin());
}

void Operator::linearise(const std::function<PdePoint(int)>& at) {
  for (std::size_t i = 0; i < (pde_.linear ? 1 : sources_.size()); ++i) {
    if (i == jacobians_.size())
      check(MatDuplicate(storage(), MAT_COPY_VALUES, jacobians_.emplace_back().out()));
    collectively(comm_of(work_.get()), [&] { pde_.state_jacobian(at(sources_[i]), jacobians_[i]); });
  }
  if (preconditioner_failed(solver_)) make_solver();
  check(KSPSetOperators(solver_, jacobians_[0], jacobians_[0]));
  if (const auto space = space_.lock()) space->move_to({jacobians_.begin(), jacobians_.end()});
  // Dependence comes from the survey's design. If a whole point shows none, the search is not worth its
  // memory.
  if (std::exchange(took_gradient_, false) && !std::exchange(found_dependence_, false)) dependence_.clear();
  for (Dependence& each : dependence_) each.forget();
}

std::vector<Mat> Operator::sensors_of(const Sensors& sensors) const {
  std::vector<Mat> matrices;
  for (const int source : sources_) {
    if (std::find(matrices.begin(), matrices.end(), sensors.matrix(source)) == matrices.end())
      matrices.push_back(sensors.matrix(source));
  }
  return matrices;
}

bool Operator::use(const std::shared_ptr<Space>& space) {
  if (!space) {
    block_.release();
    guesses_.release();
  }
  if (std::exchange(space_, space).lock() == space) return false;
  if (space) space->move_to({jacobians_.begin(), jacobians_.end()});
  // A new space lacks the solutions that later right-hand sides would be made of.
  if (space && space->size() == 0)
    for (Dependence& each : dependence_) each.forget();
  return true;
}

Space* Operator::space() {
  const auto space = space_.lock();
  if (space) space->prepare();
  return space.get();
}

void Operator::solve_in_space(Matrix& columns, const std::vector<int>& sources, bool transpose) {
  std::vector<int> matrices(sources.size());
  std::transform(sources.begin(), sources.end(), matrices.begin(),
                 [&](int each) { return jacobian_index(each); });
  space()->solve(columns, matrices, transpose);
}

/// Sets `guesses_` to the space's solutions for the right-hand sides in `block_`.
void Operator::project(const std::vector<int>& sources, bool transpose) {
  Matrix coordinates = space()->basis().local_dots(block_);
  solve_in_space(coordinates, sources, transpose);
  space()->basis().expand(coordinates.allFinite() ? coordinates : Matrix(0, block_.count()), guesses_);
}

/// Leaves the guesses in the solutions, and in `guesses_`.
void Operator::guess(const Batch& batch) {
  const bool warm = batch.purpose == Purpose::state;
  block_.assign(batch.right_sides);
  for (int j = 0; warm && j < block_.count(); ++j) {
    check(MatMult(jacobians_[0], batch.solutions[j], work_));
    block_.add(j, -1, work_);
  }
  project(batch.sources, batch.transpose);
  for (int j = 0; j < block_.count(); ++j) {
    if (warm) guesses_.add(j, 1, batch.solutions[j]);
    guesses_.get(j, batch.solutions[j]);
  }
}

void Operator::learn(const Batch& batch) {
  for (int j = 0; j < guesses_.count(); ++j) {
    const double length = norm(batch.solutions[j]);
    guesses_.add(j, -1, batch.solutions[j]);
    guesses_.scale(j, length > 0 ? 1 / length : 0);
  }
  space()->learn(guesses_, batch.accuracy);
}

void Operator::learn_states(const std::vector<int>& sources, const std::vector<Vec>& states,
                            double accuracy) {
  if (!space()) return;
  block_.resize(static_cast<Index>(states.size()));
  for (int j = 0; j < block_.count(); ++j) {
    check(MatMult(jacobians_[jacobian_index(sources[j])], states[j], work_));
    block_.set(j, work_);
  }
  project(sources, false);
  learn({sources, {}, states, Purpose::state, false, accuracy});
}

bool Operator::solve_one(Vec right_side, Vec solution, bool transpose, bool from_guess, double accuracy) {
  if (!fixed_tolerance_) set_tolerance(solver_, accuracy);
  check(KSPSetInitialGuessNonzero(solver_, from_guess && !direct() ? PETSC_TRUE : PETSC_FALSE));
  check((transpose && !pde_.symmetric ? KSPSolveTranspose : KSPSolve)(solver_, right_side, solution));
  return converged(solver_);
}

// A warm start that just meets the tolerance keeps its old error, so the gradient does not answer to a short
// step, and Newton's method crawls. A solve that also cuts its own first residual keeps pace with the steps.
void Operator::refine(Vec right_side, Vec solution) {
  constexpr double least_cut = 1e-3;
  double last = 0;
  check(KSPGetResidualNorm(solver_, &last));
  if (fixed_tolerance_ || !(last > least_cut * first_residual_)) return;
  check(MatMult(jacobians_[0], solution, work_));
  check(VecAXPY(right_side, -1, work_));
  if (solve_one(right_side, work_, false, false, least_cut * first_residual_ / last))
    check(VecAXPY(solution, 1, work_));
}

/// MUMPS and CHOLMOD then read their factor once for all sources, which is several times faster.
bool Operator::solve_as_block(const Batch& batch) {
  block_.assign(batch.right_sides);
  Block solutions(work_);
  solutions.resize(block_.count());
  const auto as_matrix = [&](const Block& columns) {
    Ref<Mat> matrix;
    check(MatCreateDense(comm_of(work_.get()), columns.rows(), PETSC_DECIDE, size(work_),
                         static_cast<PetscInt>(columns.count()), columns.column(0), matrix.out()));
    return matrix;
  };
  check(KSPSetInitialGuessNonzero(solver_, PETSC_FALSE));
  check(KSPMatSolve(solver_, as_matrix(block_), as_matrix(solutions)));
  for (int j = 0; j < solutions.count(); ++j) solutions.get(j, batch.solutions[j]);
  return converged(solver_);
}

bool Operator::solve_all(const Batch& batch) {
  for (Vec right_side : batch.right_sides) {
    if (!std::isfinite(norm(right_side))) return false;
  }
  const bool warm = batch.purpose == Purpose::state;
  const bool enrich = batch.enrich && !space_.expired() && !batch.sources.empty();
  if (enrich) guess(batch);
  const bool as_block =
      direct() && has_factor(solver_) && batch.sources.size() > 1 && (pde_.symmetric || !batch.transpose);
  if (as_block) {
    solves_ += static_cast<long>(batch.sources.size());
    if (!solve_as_block(batch)) return false;
  }
  for (std::size_t j = 0; !as_block && j < batch.sources.size(); ++j) {
    ++solves_;
    if (!pde_.linear)
      check(KSPSetOperators(solver_, jacobians_[jacobian_index(batch.sources[j])], jacobians_[0]));
    if (!solve_one(batch.right_sides[j], batch.solutions[j], batch.transpose, warm || enrich, batch.accuracy))
      return false;
    if (warm) refine(batch.right_sides[j], batch.solutions[j]);
  }
  if (enrich) learn(batch);
  return true;
}

bool Operator::solve(const Batch& batch) {
  took_gradient_ = took_gradient_ || batch.purpose == Purpose::gradient;
  if (dependence_.empty()) return solve_all(batch);
  Dependence& dependence = batch.transpose ? dependence_.back() : dependence_.front();
  if (batch.sources[0] == sources_[0] || batch.sources.size() == 1) dependence.rewind();
  const std::vector<int> needed = dependence.sort_out(
      batch.right_sides, batch.accuracy, direct() ? direct_amplification : iterative_amplification);
  found_dependence_ = found_dependence_ || needed.size() < batch.sources.size();
  if (!solve_all(part_of(batch, needed))) return false;
  dependence.complete(batch.solutions, batch.purpose != Purpose::product);
  return true;
}

}  // namespace ivanov
