#include "pde/operator.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "ball/sparse_solver.hpp"
#include "pde/dimension.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"
#include "petsc/memory.hpp"

namespace ivanov {
namespace {

using Purpose = Batch::Purpose;

// How far a combination may amplify the errors of iterative solves, and of direct ones.
constexpr double iterative_amplification = 10;
constexpr double direct_amplification = 1e4;
/// Quadrature leaves a source out of balance by less than this share.
constexpr double most_imbalance = 0.05;

Batch part_of(const Batch& batch, const std::vector<int>& places) {
  Batch part{{}, {}, {}, batch.purpose, batch.transpose, batch.accuracy, batch.enrich, batch.cycled};
  for (const int place : places) {
    part.sources.push_back(batch.sources[place]);
    part.right_sides.push_back(batch.right_sides[place]);
    part.solutions.push_back(batch.solutions[place]);
  }
  return part;
}

}  // namespace

Operator::Operator(const Pde& pde, std::vector<int> sources, const Ref<Mat>& storage, SolveRecord& record,
                   int steps)
    : pde_(pde),
      sources_(std::move(sources)),
      jacobians_{storage},
      work_(domain_vector(pde.matrix)),
      record_(record),
      steps_(steps),
      free_(pde, work_),
      block_(work_),
      guesses_(work_) {
  add_solver();
  if (sources_.size() == 1 || !pde.linear || steps > 0) return;
  for (int side = 0; side < (pde.symmetric ? 1 : 2); ++side) dependence_.emplace_back(as_reals(work_));
}

void Operator::add_solver() {
  solvers_.emplace_back(
      pde_, free_, record_,
      [this, matrix = jacobians_[solvers_.size()]] {
        Ref<KSP> solver;
        check(KSPCreate(comm_of(work_.get()), solver.out()));
        check(KSPSetOptionsPrefix(solver, pde_.prefix.c_str()));
        // PETSc chooses the default preconditioner by the matrix, and without one takes it for sequential.
        check(KSPSetOperators(solver, matrix, matrix));
        return solver;
      },
      std::max(1, steps_));
}

void Operator::give_matrices_to_solvers() {
  free_.read(storage());
  LinearSolver& first = solvers_.front();
  const bool examines = !examined_ && row_sizes(storage());
  if (examines) free_.require_no_other(storage(), first.tolerates_singularity());
  first.take(storage());
  if (examines) first.require_regular();
  examined_ = examined_ || examines;
  // A source's own factor takes one back-substitution a solve, and GMRES on another's about a dozen.
  if (solvers_.size() < jacobians_.size() && examines && first.direct()) {
    const double entries = is_sparse(storage()) ? local_factor_cost(storage()).entries : 0;
    const double bytes = 3 * sizeof(double) * entries * pde_.sources;
    const double room = available_memory(comm_of(work_.get())) / 2;
    const bool fits = agree_on_flags(comm_of(work_.get()), [&] { return bytes <= room ? 0U : 1U; }) == 0;
    while (fits && solvers_.size() < jacobians_.size()) add_solver();
  }
  for (std::size_t i = 1; i < solvers_.size(); ++i) solvers_[i].take(jacobians_[i]);
}

int Operator::jacobian_index(int source) const {
  if (pde_.linear) return 0;
  return static_cast<int>(std::lower_bound(sources_.begin(), sources_.end(), source) - sources_.begin());
}

void Operator::linearise(const std::function<PdePoint(int)>& at) {
  for (std::size_t i = 0; i < (pde_.linear ? 1 : sources_.size()); ++i) {
    if (i == jacobians_.size()) {
      check(MatDuplicate(storage(), MAT_COPY_VALUES, jacobians_.emplace_back().out()));
      share_near_null_space(storage(), jacobians_.back());
    }
    collectively(comm_of(work_.get()), [&] { pde_.state_jacobian(at(sources_[i]), jacobians_[i]); });
  }
  give_matrices_to_solvers();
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
    block_.columns.release();
    guesses_.columns.release();
  }
  if (std::exchange(space_, space).lock() == space) return false;
  if (space) space->move_to({jacobians_.begin(), jacobians_.end()});
  if (pde_.sense) sensors_changed();
  // A new space is told the states, but lacks the adjoints that later right-hand sides would be made of.
  if (space && space->size() == 0 && took_gradient_)
    for (Dependence& each : dependence_) each.forget();
  return true;
}

Space* Operator::space() {
  const auto space = space_.lock();
  if (space) space->prepare();
  return space.get();
}

void Operator::sensors_changed() {
  if (const auto space = space_.lock()) space->sensors_changed();
}

std::vector<int> Operator::matrices_of(const std::vector<int>& sources) const {
  std::vector<int> matrices(sources.size());
  std::transform(sources.begin(), sources.end(), matrices.begin(),
                 [&](int each) { return jacobian_index(each); });
  return matrices;
}

/// Leaves the guesses in the solutions, and in `guesses_`.
void Operator::guess(const Batch& batch) {
  const bool warm = batch.purpose == Purpose::state;
  block_.assign(batch.right_sides);
  for (int j = 0; warm && j < block_.count(); ++j) {
    check(MatMult(jacobians_[0], batch.solutions[j], work_));
    block_.add(j, -1, work_);
  }
  space()->guess(block_.columns, matrices_of(batch.sources), batch.transpose, guesses_.columns);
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
  space()->learn(guesses_.columns, batch.accuracy);
}

void Operator::learn_states(const std::vector<int>& sources, const std::vector<Vec>& states,
                            double accuracy) {
  if (!space()) return;
  block_.resize(static_cast<Index>(states.size()));
  for (int j = 0; j < block_.count(); ++j) {
    check(MatMult(jacobians_[jacobian_index(sources[j])], states[j], work_));
    block_.set(j, work_);
  }
  space()->guess(block_.columns, matrices_of(sources), false, guesses_.columns);
  learn({sources, {}, states, Purpose::state, false, accuracy});
}

void Operator::balance(int source, Vec right_side) {
  const double share = free_.balance(right_side, false, record_.warning.empty());
  if (share > most_imbalance)
    record_.warning = text("Warning: ", std::lround(100 * share), "% of source ", record_.number_of(source),
                           " is out of balance, so that the singular state equation has no solution. That "
                           "part is spread over the domain.");
}

void Operator::balance(const Batch& batch, std::size_t place) {
  if (batch.purpose == Purpose::state) return balance(batch.sources[place], batch.right_sides[place]);
  free_.balance(batch.right_sides[place], batch.transpose);
}

bool Operator::fail(const Batch& batch, std::size_t place, const std::string& cause) {
  const char* kind = batch.purpose == Purpose::state ? "state" : batch.transpose ? "adjoint" : "tangent";
  record_.failure = text("The ", kind, " solve for source ", record_.number_of(batch.sources[place]),
                         " failed: ", cause, ".");
  return false;
}

bool Operator::solve_as_block(const Batch& batch) {
  record_.solves += static_cast<long>(batch.sources.size());
  return solvers_[0].solve(batch.right_sides, batch.solutions) || fail(batch, 0, solvers_[0].failure());
}

bool Operator::solve_all(const Batch& batch) {
  for (std::size_t j = 0; j < batch.sources.size(); ++j) {
    if (!std::isfinite(norm(batch.right_sides[j])))
      return fail(batch, j, "its right-hand side holds NaN or Inf");
  }
  const bool warm = batch.purpose == Purpose::state;
  const bool enrich = batch.enrich && !space_.expired() && !batch.sources.empty();
  if (enrich) guess(batch);
  const bool as_block = pde_.linear && solvers_[0].direct() && solvers_[0].has_factor() &&
                        batch.sources.size() > 1 && (pde_.symmetric || !batch.transpose);
  if (as_block && !solve_as_block(batch)) return false;
  for (std::size_t j = 0; !as_block && j < batch.sources.size(); ++j) {
    if (batch.cycled) {
      solvers_[0].cycle(batch.right_sides[j], batch.solutions[j], batch.transpose);
      continue;
    }
    ++record_.solves;
    const auto index = static_cast<std::size_t>(jacobian_index(batch.sources[j]));
    LinearSolver& solver = solvers_[solvers_.size() > 1 ? index : 0];
    if (solvers_.size() < jacobians_.size()) solver.borrow(jacobians_[index]);
    if (warm || enrich) free_.pin(batch.solutions[j], batch.transpose);
    if (!solver.solve(batch.right_sides[j], batch.solutions[j], batch.transpose, warm || enrich,
                      batch.accuracy))
      return fail(batch, j, solver.failure());
    if (warm) solver.refine(batch.right_sides[j], batch.solutions[j]);
  }
  for (Vec solution : batch.solutions) free_.normalise(solution, batch.transpose);
  if (enrich) learn(batch);
  return true;
}

// On a plane mesh, a recycled space soon holds what the products need.
double Operator::cycle_error(Vec state) {
  if (!pde_.linear || !solvers_[0].has_multigrid() || !(solid_ = solid_ || is_solid(storage(), state)))
    return infinity;
  const Ref<Vec> pinned = copy_of(state);
  free_.pin(pinned, false);
  return solvers_[0].cycle_error(pinned);
}

bool Operator::solve(const Batch& batch) {
  took_gradient_ = took_gradient_ || batch.purpose == Purpose::gradient;
  for (std::size_t j = 0; j < batch.sources.size(); ++j) balance(batch, j);
  if (dependence_.empty()) return solve_all(batch);
  Dependence& dependence = batch.transpose ? dependence_.back() : dependence_.front();
  if (batch.sources[0] == sources_[0] || batch.sources.size() == 1) dependence.rewind();
  const std::vector<int> needed =
      dependence.sort_out(batch.right_sides, batch.accuracy,
                          solvers_[0].direct() ? direct_amplification : iterative_amplification);
  found_dependence_ = found_dependence_ || needed.size() < batch.sources.size();
  if (!solve_all(part_of(batch, needed))) return false;
  dependence.complete(batch.solutions, batch.purpose != Purpose::product);
  return true;
}

}  // namespace ivanov
