#include "time/stepper.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <numeric>
#include <utility>

#include "ball/sparse_solver.hpp"
#include "petsc/complex.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A parallel factor holds communicators, of which MPI has few.
constexpr int most_factors = 256;
/// A matrix takes this many bytes for each entry, and a factor at most twice as many.
constexpr double entry_bytes = sizeof(double) + sizeof(PetscInt);

}  // namespace

Stepper::Stepper(const Transient& pde, const Steps& steps, SolveRecord& record)
    : pde_(pde),
      steps_(steps),
      record_(record),
      like_(domain_vector(pde.matrices[0])),
      sources_(pde.sources),
      steady_(as_steady()) {
  std::iota(sources_.begin(), sources_.end(), 0);
  // The solvers read their options as they are made.
  slots_[0].solver.emplace(steady_, sources_, pde.matrices[0], record_, steps.count() / steps.kinds());
  if (!pde.linear) newton_.emplace(steady_, record_);
}

Pde Stepper::as_steady() {
  const auto with = [this](const PdePoint& given) {
    StepPoint point = at(given.source);
    point.u = given.u;
    return point;
  };
  Pde steady;
  steady.sources = pde_.sources;
  steady.linear = pde_.linear;
  steady.symmetric = pde_.symmetric;
  steady.matrix = pde_.matrices[0];
  steady.observation = pde_.observation;
  steady.residual = [this, with](const PdePoint& given, Vec c) { pde_.residual(with(given), c); };
  steady.state_jacobian = [this, with](const PdePoint& given, Mat matrix) {
    pde_.state_jacobian(with(given), 0, matrix);
  };
  steady.initial_state = [this](int source, Vec u) {
    if (step_ > 0) check(VecCopy(states_[1][source], u));
  };
  steady.configure = pde_.configure;
  steady.prefix = pde_.prefix;
  steady.null_weights = pde_.null_weights;
  return steady;
}

void Stepper::call(const std::function<void()>& work) const { collectively(comm_of(like_.get()), work); }

bool Stepper::copies_matrices() const {
  return std::all_of(pde_.matrices.begin(), pde_.matrices.end(), is_assembled);
}

void Stepper::allow(double bytes) {
  room_ = bytes;
  if (slot_bytes_ > 0) count_slots();
}

void Stepper::count_slots() {
  const int most = std::max(1, most_factors / (pde_.linear ? 1 : pde_.sources));
  slot_count_ = static_cast<int>(std::clamp<double>(room_ / slot_bytes_, 1, most));
  slots_.erase(slots_.lower_bound(slot_count_), slots_.end());
}

void Stepper::forget() {
  for (auto& [number, each] : slots_) {
    each.kind = -1;
    for (auto& [place, lagged] : each.lagged) lagged.holds.first = -1;
  }
}

void Stepper::move_to(Vec x) {
  if (x_ && equal(x, x_)) return;
  if (!pde_.linear || (pde_.parameter_product && !pde_.linear_in_x)) forget();
  x_ = copy_of(x);
  update_ghosts(x_);
}

States Stepper::initial_states() {
  States states;
  for (const int source : sources_) {
    states.push_back(duplicate(like_));
    if (pde_.initial_state) call([&] { pde_.initial_state(source, x_, states.back()); });
  }
  return states;
}

void Stepper::enter(int step, const Window& states) {
  step_ = step;
  states_ = states;
}

Stepper::Slot& Stepper::slot() { return slots_[steps_.kind(step_) < slot_count_ ? steps_.kind(step_) : 0]; }

Operator& Stepper::linearised() {
  Slot& own = slot();
  if (!own.solver) {
    const int steps = pde_.linear ? steps_.count() / steps_.kinds() : 1;
    own.solver.emplace(steady_, sources_, alike(pde_.matrices[0]), record_, steps);
  }
  if (own.kind == steps_.kind(step_)) return *own.solver;
  own.kind = -1;
  own.solver->linearise([this](int source) { return PdePoint{source, states_[0][source], x_}; });
  own.kind = steps_.kind(step_);
  if (slot_bytes_ > 0 || !copies_matrices()) return *own.solver;
  Mat matrix = pde_.matrices[0];
  MatInfo info;
  check(MatGetInfo(matrix, MAT_LOCAL, &info));
  const double factor = is_sparse(matrix) ? local_factor_cost(matrix).entries : info.nz_used;
  slot_bytes_ = entry_bytes * ((steps_.history() + 1) * info.nz_used + 2 * factor + 1);
  slot_bytes_ *= pde_.linear ? 1 : pde_.sources;
  MPI_Allreduce(MPI_IN_PLACE, &slot_bytes_, 1, MPI_DOUBLE, MPI_MAX, comm_of(matrix));
  count_slots();
  return *own.solver;
}

Mat Stepper::jacobian(int source, int lag) {
  Operator& solver = linearised();
  if (lag == 0) return solver.storage();
  const std::pair wanted(steps_.kind(step_), pde_.linear ? 0 : source);
  const auto fill = [&](Lagged& lagged) {
    if (lagged.holds == wanted) return lagged.matrix.get();
    lagged.holds.first = -1;
    call([&] { pde_.state_jacobian(at(wanted.second), lag, lagged.matrix); });
    lagged.holds = wanted;
    return lagged.matrix.get();
  };
  Lagged& shared = slots_[0].lagged[{0, lag}];
  const bool has_entries = shared.matrix;
  shared.matrix = pde_.matrices[lag];
  if (&slot() == &slots_[0]) return fill(shared);
  Lagged& own = slot().lagged[{wanted.second, lag}];
  if (!own.matrix) own.matrix = alike(has_entries ? shared.matrix.get() : fill(shared));
  return fill(own);
}

bool Stepper::name_failure() {
  record_.failure = text("In step ", step_, ", which ends at time ", steps_.times()[step_], ", t",
                         record_.failure.substr(1));
  return false;
}

bool Stepper::solve(const Batch& batch, const Solve& instead) {
  Operator& solver = linearised();
  return (instead ? instead(solver, steps_.kind(step_), batch) : solver.solve(batch)) || name_failure();
}

bool Stepper::advance_linear(double accuracy, const Solve& instead) {
  const Ref<Vec> zero = duplicate(like_);
  States sides;
  States solutions;
  for (const int source : sources_) {
    sides.push_back(unset_like(like_));
    call([&] { steady_.residual({source, zero, x_}, sides.back()); });
    check(VecScale(sides.back(), -1));
    solutions.push_back(copy_of(states_[1][source]));
  }
  const Batch batch{sources_,
                    {sides.begin(), sides.end()},
                    {solutions.begin(), solutions.end()},
                    Batch::Purpose::state,
                    false,
                    accuracy};
  if (!solve(batch, instead)) return false;
  states_[0] = solutions;
  return true;
}

bool Stepper::advance_nonlinear(double accuracy) {
  slots_[0].kind = -1;  // Newton's method uses its matrix.
  newton_->start_anew();
  if (!newton_->move_to(x_, accuracy)) return name_failure();
  for (const int source : sources_) states_[0][source] = copy_of(newton_->at(source).u);
  return true;
}

bool Stepper::advance(int step, Window& states, double accuracy, const Solve& instead) {
  enter(step, {states[1], states[1], states[2]});
  if (!(pde_.linear ? advance_linear(accuracy, instead) : advance_nonlinear(accuracy))) return false;
  for (const int source : sources_) {
    require(!has_imaginary_part(states_[0][source]), "the state is complex in step ", step,
            ", but in time it must be real: give its two parts as two components");
    if (std::isfinite(norm(states_[0][source]))) continue;
    record_.failure = text("The state of source ", record_.number_of(source), " holds NaN or Inf.");
    return name_failure();
  }
  states[0] = states_[0];
  return true;
}

}  // namespace ivanov
