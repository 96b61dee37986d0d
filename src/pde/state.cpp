#include "pde/state.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// More sources at once gain nothing in dense products, and each takes some work vectors.
constexpr std::size_t largest_group = 32;

}  // namespace

State::State(const Pde& pde, SolveRecord& record)
    : pde_(pde), comm_(comm_of(pde.matrix.get())), record_(record) {
  const Ref<Vec> like = domain_vector(pde.matrix);
  for (int source = 0; source < pde.sources; ++source) states_.push_back(duplicate(like));
  start_anew();
  make_operators();
  for (Operator& each : operators_) {
    if (pde.linear) break;
    Newton& newton = newtons_.emplace_back();
    newton.state = this;
    newton.owner = &each;
    newton.linear.emplace(pde_, each.free_states(), record_,
                          [this, &newton] { return make_newton_solver(newton); });
  }
}

void State::start_anew() {
  forget();
  for (int source = 0; source < pde_.sources; ++source) {
    check(VecZeroEntries(states_[source]));
    if (pde_.initial_state) collectively(comm_, [&] { pde_.initial_state(source, states_[source]); });
  }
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
    solver = &operators_.emplace_back(pde_, sources, matrix_of(first), record_);
    for (std::size_t i = 0; i < sources.size(); ++i) {
      if (i % largest_group == 0) groups_.push_back({solver, {}});
      groups_.back().sources.push_back(sources[i]);
    }
  }
}

// After a callback throws, a domain error makes the SNES give up on all ranks together.
Ref<KSP> State::make_newton_solver(Newton& newton) {
  const auto residual = [](SNES snes, Vec u, Vec c, void* context) {
    const Newton& own = *static_cast<Newton*>(context);
    State& self = *own.state;
    self.error_.guard([&] {
      collectively(self.comm_, [&] { self.pde_.residual({self.source_, u, self.x_}, c); });
      own.owner->free_states().balance(c, false);
    });
    return self.error_.held() ? SNESSetFunctionDomainError(snes) : PetscErrorCode(0);
  };
  const auto jacobian = [](SNES snes, Vec u, Mat, Mat, void* context) {
    Newton& own = *static_cast<Newton*>(context);
    State& self = *own.state;
    self.error_.guard([&] {
      collectively(self.comm_, [&] {
        self.pde_.state_jacobian({self.source_, u, self.x_}, own.owner->storage());
      });
      own.linear->update();
      self.record_.factorisations += own.linear->has_factor() ? 1 : 0;
    });
    return self.error_.held() ? SNESSetJacobianDomainError(snes) : PetscErrorCode(0);
  };
  Ref<SNES>& solver = newton.solver = nullptr;
  Mat storage = newton.owner->storage();
  check(SNESCreate(comm_, solver.out()));
  check(SNESSetOptionsPrefix(solver, pde_.prefix.c_str()));
  check(SNESSetFunction(solver, duplicate(states_[0]), residual, &newton));
  check(SNESSetJacobian(solver, storage, storage, jacobian, &newton));
  check(SNESSetCheckJacobianDomainError(solver, PETSC_TRUE));
  KSP inner = nullptr;
  check(SNESGetKSP(solver, &inner));
  check(KSPAppendOptionsPrefix(inner, "newton_"));
  check(KSPSetOperators(inner, storage, storage));
  newton.fresh = true;
  return inner;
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

/// From the source's last state.
bool State::run_newton(Newton& newton, Vec state, double reference, bool full_steps) {
  SNES solver = newton.solver;
  const std::string start = "-" + pde_.prefix + "snes_";
  if (std::exchange(newton.fresh, false)) check(SNESSetFromOptions(solver));
  if (!is_set(start + "rtol") && !is_set(start + "atol")) {
    PetscInt iterations = 0;
    PetscInt evaluations = 0;
    check(SNESGetTolerances(solver, nullptr, nullptr, nullptr, &iterations, &evaluations));
    check(SNESSetTolerances(solver, wanted_ * reference, 1e-15, std::max(wanted_, 1e-12), iterations,
                            evaluations));
  }
  if (full_steps) {
    SNESLineSearch search = nullptr;
    check(SNESGetLineSearch(solver, &search));
    check(SNESLineSearchSetType(search, SNESLINESEARCHBASIC));
  }
  check(SNESSetJacobian(solver, newton.regular, newton.regular, nullptr, nullptr));
  check(VecCopy(states_[source_], state));
  check(SNESSolve(solver, nullptr, state));
  error_.rethrow();
  PetscInt steps = 0;
  PetscInt iterations = 0;
  check(SNESGetConvergedReason(solver, &newton.reason));
  check(SNESGetIterationNumber(solver, &steps));
  check(SNESGetLinearSolveIterations(solver, &iterations));
  record_.solves += steps;
  record_.krylov_iterations += newton.linear->direct() ? 0 : iterations;
  return newton.reason != SNES_DIVERGED_LINEAR_SOLVE;
}

bool State::solve_nonlinear(Newton& newton, int source, double accuracy) {
  source_ = source;
  wanted_ = accuracy;
  const auto fail = [&](const std::string& cause) {
    record_.failure = text("The state solve for source ", record_.number_of(source), " failed: ", cause, ".");
    return false;
  };
  const Batch spare = batch({source});
  Vec trial = spare.solutions[0];
  Vec residual = spare.right_sides[0];
  // The start is the last state, so the tolerance refers to the residual of the first guess instead.
  check(VecZeroEntries(trial));
  if (pde_.initial_state) collectively(comm_, [&] { pde_.initial_state(source, trial); });
  collectively(comm_, [&] { pde_.residual({source, trial, x_}, residual); });
  const double reference = norm(residual);
  if (!std::isfinite(reference)) return fail("the residual of the first guess holds NaN or Inf");

  Operator& owner = *newton.owner;
  if (!newton.regular)
    collectively(comm_, [&] { pde_.state_jacobian({source, trial, x_}, owner.storage()); });
  owner.free_states().read(owner.storage());
  owner.balance(source, residual);
  newton.regular = newton.linear->take(owner.storage());
  bool solved = newton.linear->attempt([&] { return run_newton(newton, trial, reference, false); });
  // From afar, the way to the solution may lead through larger residuals.
  const bool chosen =
      is_set("-" + pde_.prefix + "snes_type") || is_set("-" + pde_.prefix + "snes_linesearch_type");
  if (solved && newton.reason < 0 && !solved_once_ && !chosen)
    solved = newton.linear->attempt([&] { return run_newton(newton, trial, reference, true); });
  if (!solved_once_)
    owner.free_states().require_no_other(owner.storage(), newton.linear->tolerates_singularity());
  if (solved && newton.reason > 0) {
    owner.free_states().normalise(trial, false);
    return accept(source, trial);
  }
  return fail(solved ? text("Newton's method ended with ", SNESConvergedReasons[newton.reason])
                     : newton.linear->failure());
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
  record_.failure.clear();
  if (!same) x_ = copy_of(x);
  update_ghosts(x_);
  if (!pde_.linear || !same) linearised_ = false;
  states_learned_ = pde_.linear;  // Linear solves enrich as they go.
  if (pde_.linear) {
    for (const Group& group : groups()) {
      if (!solve_linear(group, accuracy)) return false;
    }
  } else {
    for (Newton& newton : newtons_) {
      for (const int source : newton.owner->sources()) {
        if (!solve_nonlinear(newton, source, accuracy)) return false;
      }
    }
  }
  solved_once_ = true;
  accuracy_ = accuracy;
  return true;
}

}  // namespace ivanov
