#include "time/reduced.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/memory.hpp"
#include "time/parts.hpp"
#include "time/projected.hpp"
#include "time/responses.hpp"

namespace ivanov {
namespace {

/// PETSc's own bytes for each Vec.
constexpr double vector_overhead = 1500;
/// Beside its checkpoints, a sweep holds this many vectors for each source and for each state of a step.
constexpr double working_vectors = 3;
// A source's span holds this many solutions at least, and at most.
constexpr double smallest_span = 4;
constexpr double largest_span = 64;
/// The sensors' responses may take half of the basis, and as many solves as this many sweeps.
constexpr Index sweeps_for_responses = 15;
/// Recycling needs the matrices of all kinds of step at once, and so takes at most this many.
constexpr int few_kinds = 4;
/// With a basis that misses more of the gradient's adjoints, Newton's method takes too many steps.
constexpr double most_missed_share = 0.3;

struct OneSpace : Recycler::Basis {
  OneSpace(Vec like, Mat sensors, int capacity)
      : space(like, false, {sensors}, capacity, 1), for_responses(capacity / 2) {}
  Space space;
  Index for_responses;  ///< Zero once they have been added.
};

}  // namespace

TransientModel::TransientModel(Transient pde, const std::vector<int>& numbers) : sweeps_(std::move(pde)) {
  sweeps_.record.numbers = numbers;
  // A solver says how much there is. This serves whoever evaluates the model before that.
  const std::optional<double> megabytes = find_real("-ivanov_memory");
  TransientModel::allow(megabytes ? 1e6 * *megabytes / 2 : available_memory(comm_of(layout())) / 4);
}

/// Of all sources, on the rank that has most.
double TransientModel::state_bytes() const {
  const PetscInt* ranges = nullptr;
  check(VecGetOwnershipRanges(sweeps_.stepper.like(), &ranges));
  PetscInt most = 0;
  for (int rank = 0; rank < ranks_in(comm_of(layout())); ++rank)
    most = std::max(most, ranges[rank + 1] - ranges[rank]);
  return sweeps_.pde.sources * (sizeof(double) * static_cast<double>(most) + vector_overhead);
}

double TransientModel::kept_states() const {
  return sweeps_.needs_states() ? sweeps_.readings.last_step() + 1 : 0;
}

bool TransientModel::recyclable() const {
  const int kinds = sweeps_.steps.kinds();
  return sweeps_.pde.linear && !sweeps_.pde.linear_in_x &&
         (kinds == 1 || (kinds <= few_kinds && sweeps_.stepper.copies_matrices()));
}

// The trajectory comes first, then the spans and the modes, and then the factors of more kinds of step.
void TransientModel::allow(double bytes) {
  double states = bytes / state_bytes() - working_vectors * (sweeps_.steps.history() + 1);
  sweeps_.trajectory.allow(std::min(states, kept_states()));
  states = std::max(0.0, states - kept_states());
  span_capacity_ = static_cast<Index>(std::clamp(states / 3, smallest_span, largest_span));
  sweeps_.stepper.allow(recyclable() ? infinity : states * state_bytes());
}

Recycler::Profile TransientModel::profile() const {
  Profile profile{sweeps_.pde.sources, 1, sweeps_.pde.linear};
  PetscInt sensors = 0;
  check(MatGetSize(sweeps_.pde.observation, &sensors, nullptr));
  profile.unknowns = static_cast<double>(size(sweeps_.stepper.like()));
  profile.readings = static_cast<double>(sensors);
  profile.steps = sweeps_.readings.last_step();
  profile.recyclable = recyclable();
  const double states = working_vectors * (sweeps_.steps.history() + 1) + kept_states();
  const bool wants_factors = sweeps_.steps.kinds() > 1 && !recyclable() && sweeps_.stepper.copies_matrices();
  profile.bytes = wants_factors ? infinity : state_bytes() * (states + (recyclable() ? 3 * largest_span : 0));
  return profile;
}

Space* TransientModel::space() {
  const auto basis = basis_.lock();
  if (!basis) return nullptr;
  Space& own = static_cast<OneSpace&>(*basis).space;
  if (std::exchange(projected_, basis).lock() != basis) {
    const std::vector<Mat> matrices = matrices_of_steps(sweeps_);
    own.move_to(matrices, sweeps_.steps.kinds());
    own.set_symmetric(sweeps_.pde.symmetric && std::all_of(matrices.begin(), matrices.end(), [](Mat matrix) {
                        return asymmetry(matrix) <= symmetric_enough;
                      }));
  }
  const bool empty = own.size() == 0;
  own.prepare();
  const Index room = std::exchange(static_cast<OneSpace&>(*basis).for_responses, 0);
  const Index solves = sweeps_for_responses * sweeps_.readings.last_step() * sweeps_.pde.sources;
  if (room > 0 && empty) add_responses(sweeps_, own, std::min(room, solves));
  return &own;
}

Forcing& TransientModel::forcing() {
  if (!forcing_) forcing_.emplace(sweeps_, span_capacity_ / (sweeps_.steps.history() + 1));
  return *forcing_;
}

bool TransientModel::true_sweep(bool skips, bool enriches, const std::function<bool(Spans*)>& sweep) {
  if (!skips || basis_.expired()) return sweep(nullptr);
  Spans spans(sweeps_.stepper.like(), sweeps_.pde.sources, span_capacity_, enriches ? space() : nullptr);
  if (!sweep(&spans)) return false;
  spans.finish();
  if (!gradient_) missed_share_ = spans.missed_share();
  return true;
}

bool TransientModel::evaluate(Vec x, Vec y) {
  require_same_layout(y, "the data", layout(), "the PDE's transient_data_vector");
  if (!(state_accuracy_ > 0 && state_accuracy_ <= 3 * accuracy.state && equal(x, sweeps_.stepper.x()))) {
    state_accuracy_ = 0;
    gradient_ = nullptr;
    projected_.reset();
    forcing_.reset();
    // A state that is computed again must come out the same.
    const bool skips = sweeps_.trajectory.keeps_all() || !sweeps_.needs_states();
    if (!true_sweep(skips, false, [&](Spans* spans) { return sweeps_.evaluate(x, accuracy.state, spans); }))
      return false;
    prediction_ = copy_of(layout());
    state_accuracy_ = accuracy.state;
  }
  copy_entries(prediction_, y);
  return true;
}

/// A failure gives Inf, as in PETSc.
void TransientModel::product(Vec v, Vec out) {
  std::vector<int> sources(sweeps_.pde.sources);
  std::iota(sources.begin(), sources.end(), 0);
  if (fidelity_ == Fidelity::sampled) sources = {samples_++ % sweeps_.pde.sources};
  const bool recycled =
      fidelity_ == Fidelity::recycled || static_cast<int>(sources.size()) < sweeps_.pde.sources;
  bool solved = !recycled || projected_tangent(sweeps_, *space(), forcing(), v);
  if (solved && fidelity_ != Fidelity::recycled) {
    solved = true_sweep(true, fidelity_ != Fidelity::exact,
                        [&](Spans* spans) { return sweeps_.tangent(v, sources, accuracy.product, spans); });
  }
  solved ? copy_entries(layout(), out) : check(VecSet(out, infinity));
}

void TransientModel::transpose(Vec w, Vec out) {
  if (gradient_ && equal(w, weight_)) return check(VecCopy(gradient_, out));
  copy_entries(w, layout());
  const bool first = !gradient_;
  const bool recycled = !first && (fidelity_ == Fidelity::recycled || fidelity_ == Fidelity::sampled);
  const auto sweep = [&](Spans* spans) {
    return sweeps_.adjoint(out, first ? accuracy.state : accuracy.product, spans);
  };
  if (!(recycled ? projected_adjoint(sweeps_, *space(), forcing(), out)
                 : true_sweep(true, first || fidelity_ != Fidelity::exact, sweep)))
    return check(VecSet(out, infinity));
  if (!first) return;
  weight_ = copy_of(w);
  gradient_ = copy_of(out);
}

std::vector<Ref<Vec>> TransientModel::states(Vec x) {
  const QuietErrors quiet;
  const std::size_t times = sweeps_.steps.times().size();
  std::vector<Ref<Vec>> all(times * sweeps_.pde.sources);
  if (state_accuracy_ > 0 && !equal(x, sweeps_.stepper.x())) state_accuracy_ = 0;
  const bool solved = sweeps_.march(x, accuracy.state, [&](int step, const Window& states) {
    for (std::size_t source = 0; source < states[0].size(); ++source) {
      for (int lag = 0; lag <= (step == 1 ? 1 : 0); ++lag)
        update_ghosts(all[source * times + step - lag] = copy_of(states[lag][source]));
    }
    return true;
  });
  if (!solved) throw Error("the state solve fails at this x. " + record().failure);
  return all;
}

std::vector<DerivativeTest> TransientModel::check_parts(Vec x, Vec direction) {
  state_accuracy_ = 0;
  return check_transient(sweeps_, x, direction, accuracy.state);
}

std::shared_ptr<Recycler::Basis> TransientModel::make_basis(int vectors) {
  missed_share_ = 0;
  return std::make_shared<OneSpace>(sweeps_.stepper.like(), sweeps_.pde.observation, vectors);
}

void TransientModel::use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) {
  basis_ = basis;
  fidelity_ = fidelity;
}

bool TransientModel::inherit(Basis& basis, const Basis& coarser, Mat interpolation) {
  const auto* other = dynamic_cast<const OneSpace*>(&coarser);
  return other && static_cast<OneSpace&>(basis).space.inherit(other->space, interpolation);
}

Space& TransientModel::space_in(Basis& basis, int /*source*/) { return static_cast<OneSpace&>(basis).space; }

bool TransientModel::promising() {
  return missed_share_ <= most_missed_share && (sweeps_.trajectory.keeps_all() || !sweeps_.needs_states());
}

}  // namespace ivanov
