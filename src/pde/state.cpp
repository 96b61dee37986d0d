#include "pde/state.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// More sources at once gain nothing in dense products, and each takes some work vectors.
constexpr std::size_t largest_group = 32;

}  // namespace

State::State(const Pde& pde) : pde_(pde), comm_(comm_of(pde.matrix.get())) {
  const Ref<Vec> like = domain_vector(pde.matrix);
  for (int source = 0; source < pde.sources; ++source) {
    states_.push_back(duplicate(like));
    if (pde.initial_state) collectively(comm_, [&] { pde.initial_state(source, states_.back()); });
  }
  make_operators();
  if (!pde.linear) make_newton_solver();
}

void State::make_operators() {
  std::map<Mat, Operator*> known;
  for (int first = 0; first < pde_.sources; ++first) {
    Operator*& solver = known[matrix_of(first)];
    if (solver) continue;
    std::vector<int> sources;
    for (int source = first; source < pde_.sources; ++source) {
      if (matrix_of(source) == matrix_of(first)) sources.push_back(source);
    }
    solver = &operators_.emplace_back(pde_, sources, matrix_of(first));
    for (std::size_t i = 0; i < sources.size(); ++i) {
      if (i % largest_group == 0) groups_.push_back({solver, {}});
      groups_.back().sources.push_back(sources[i]);
    }
  }
}

// After a callback throws, a domain error makes the SNES give up on all ranks together.
void State::make_newton_solver() {
  const auto residual = [](SNES snes, Vec u, Vec c, void* context) {
    State& self = *static_cast<State*>(context);
    self.error_.guard([&] {
      collectively(self.comm_, [&] { self.pde_.residual({self.source_, u, self.x_}, c); });
    });
    return self.error_.held() ? SNESSetFunctionDomainError(snes) : PetscErrorCode(0);
  };
  const auto jacobian = [](SNES snes, Vec u, Mat matrix, Mat, void* context) {
    State& self = *static_cast<State*>(context);
    self.error_.guard([&] {
      collectively(self.comm_, [&] { self.pde_.state_jacobian({self.source_, u, self.x_}, matrix); });
    });
    return self.error_.held() ? SNESSetJacobianDomainError(snes) : PetscErrorCode(0);
  };
  newton_ = nullptr;
  check(SNESCreate(comm_, newton_.out()));
  check(SNESSetOptionsPrefix(newton_, pde_.prefix.c_str()));
  check(SNESSetFunction(newton_, duplicate(states_[0]), residual, this));
  check(SNESSetJacobian(newton_, pde_.matrix, pde_.matrix, jacobian, this));
  check(SNESSetCheckJacobianDomainError(newton_, PETSC_TRUE));
  KSP inner = nullptr;
  check(SNESGetKSP(newton_, &inner));
  check(KSPAppendOptionsPrefix(inner, "newton_"));
  check(KSPSetOperators(inner, pde_.matrix, pde_.matrix));
  configure_solver(pde_, inner);
  check(SNESSetFromOptions(newton_));
  fixed_newton_tolerance_ =
      is_set("-" + pde_.prefix + "snes_rtol") || is_set("-" + pde_.prefix + "snes_atol");
}

Batch State::batch(const std::vector<int>& sources) {
  while (spare_.size() < 2 * sources.size()) spare_.push_back(duplicate(states_[0]));
  const auto middle = spare_.begin() + static_cast<std::ptrdiff_t>(sources.size());
  return {sources, {spare_.begin(), middle}, {middle, middle + (middle - spare_.begin())}};
}

/// A state that is not finite would spoil the start of the next solve.
bool State::accept(int source, Vec state) {
  if (!std::isfinite(norm(state))) return false;
  check(VecCopy(state, states_[source]));
  return true;
}

bool State::solve_linear(const Group& group, double accuracy) {
  Batch work = batch(group.sources);
  work.purpose = Batch::Purpose::state;
  work.accuracy = accuracy;
  work.enrich = true;
  for (std::size_t j = 0; j < work.sources.size(); ++j) {
    check(VecZeroEntries(work.solutions[j]));
    collectively(comm_, [&] {
      pde_.residual({work.sources[j], work.solutions[j], x_}, work.right_sides[j]);
    });
    check(VecScale(work.right_sides[j], -1));
    check(VecCopy(states_[work.sources[j]], work.solutions[j]));
  }
  bool solved = group.solver->solve(work);
  for (std::size_t j = 0; solved && j < work.sources.size(); ++j)
    solved = accept(work.sources[j], work.solutions[j]);
  return solved;
}

bool State::solve_nonlinear(int source, double accuracy) {
  source_ = source;
  KSP inner = nullptr;
  check(SNESGetKSP(newton_, &inner));
  if (preconditioner_failed(inner)) make_newton_solver();
  const Batch spare = batch({source});
  Vec trial = spare.solutions[0];
  Vec residual = spare.right_sides[0];
  if (!fixed_newton_tolerance_) {
    // The start is the last state, so the tolerance refers to the residual of the first guess instead.
    check(VecZeroEntries(trial));
    if (pde_.initial_state) collectively(comm_, [&] { pde_.initial_state(source, trial); });
    collectively(comm_, [&] { pde_.residual({source, trial, x_}, residual); });
    const double reference = norm(residual);
    if (!std::isfinite(reference)) return false;
    PetscInt iterations = 0;
    PetscInt evaluations = 0;
    check(SNESGetTolerances(newton_, nullptr, nullptr, nullptr, &iterations, &evaluations));
    check(SNESSetTolerances(newton_, accuracy * reference, 1e-15, std::max(accuracy, 1e-12), iterations,
                            evaluations));
  }
  check(SNESSetJacobian(newton_, matrix_of(source), matrix_of(source), nullptr, nullptr));
  check(VecCopy(states_[source], trial));
  check(SNESSolve(newton_, nullptr, trial));
  error_.rethrow();
  SNESConvergedReason reason = SNES_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  check(SNESGetConvergedReason(newton_, &reason));
  check(SNESGetIterationNumber(newton_, &iterations));
  newton_steps_ += iterations;
  return reason > 0 && accept(source, trial);
}

const std::vector<Group>& State::groups() {
  if (!linearised_) {
    for (Operator& solver : operators_) solver.linearise([this](int source) { return at(source); });
    linearised_ = true;
  }
  for (std::size_t i = 0; !states_learned_ && i < groups_.size(); ++i) {
    std::vector<Vec> states;
    for (const int source : groups_[i].sources) states.push_back(states_[source]);
    groups_[i].solver->learn_states(groups_[i].sources, states, accuracy_);
  }
  states_learned_ = true;
  return groups_;
}

void State::use(const std::vector<std::shared_ptr<Space>>& spaces) {
  for (std::size_t i = 0; i < operators_.size(); ++i) {
    if (operators_[i].use(spaces.empty() ? nullptr : spaces[i])) states_learned_ = false;
  }
}

bool State::move_to(Vec x, double accuracy) {
  const bool same = accuracy_ > 0 && equal(x, x_);
  if (same && accuracy_ <= 3 * accuracy) return true;
  accuracy_ = 0;
  ++version_;
  if (!same) x_ = copy_of(x);
  update_ghosts(x_);
  if (!pde_.linear || !same) linearised_ = false;
  states_learned_ = pde_.linear;  // Linear solves enrich as they go.
  if (pde_.linear) {
    for (const Group& group : groups()) {
      if (!solve_linear(group, accuracy)) return false;
    }
  } else {
    for (int source = 0; source < pde_.sources; ++source) {
      if (!solve_nonlinear(source, accuracy)) return false;
    }
  }
  accuracy_ = accuracy;
  return true;
}

long State::solves() const {
  long solves = newton_steps_;
  for (const Operator& solver : operators_) solves += solver.solves();
  return solves;
}

}  // namespace ivanov
