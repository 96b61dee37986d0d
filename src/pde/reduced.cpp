#include "pde/reduced.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "pde/parts.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Where advection outweighs this, tangents and adjoints have too little in common.
constexpr double most_skewness = 0.5;

struct Spaces : Recycler::Basis {
  std::vector<std::shared_ptr<Space>> each;  ///< For each operator.
};

/// The sources' vectors, each made when it is first needed.
std::vector<Vec> kept_for(const std::vector<int>& sources, std::vector<Ref<Vec>>& store, Vec like) {
  std::vector<Vec> vectors;
  for (const int source : sources) {
    if (!store[source]) store[source] = duplicate(like);
    vectors.push_back(store[source]);
  }
  return vectors;
}

}  // namespace

ReducedModel::ReducedModel(Pde pde, const std::vector<int>& numbers)
    : pde_(std::move(pde)),
      sensors_(pde_),
      state_(pde_, record_),
      weight_(duplicate(sensors_.layout())),
      adjoints_(pde_.sources),
      tangents_(pde_.sources),
      block_(state_.at(0).u) {
  record_.numbers = numbers;
}

void ReducedModel::call(const std::function<void()>& work) const {
  collectively(comm_of(weight_.get()), work);
}

Vec ReducedModel::term(Vec like) {
  if (!term_) term_ = duplicate(like);
  return term_;
}

bool ReducedModel::evaluate(Vec x, Vec y) {
  require_same_layout(y, "the data", weight_, "the PDE's data_vector");
  if (!state_.move_to(x, accuracy.state)) return false;
  for (int source = 0; source < pde_.sources; ++source)
    pde_.sense ? sensors_.sense(pde_, state_.at(source)) : sensors_.read(source, state_.at(source).u);
  for (Operator& each : state_.operators()) {
    if (pde_.sense) each.sensors_changed();
  }
  sensors_.store(y);
  return true;
}

/// A failure gives Inf, as in PETSc.
void ReducedModel::solve(const Group& group, Batch& batch) {
  const bool gradient = batch.purpose == Batch::Purpose::gradient;
  batch.accuracy = gradient ? accuracy.state : accuracy.product;
  batch.enrich = gradient || fidelity_ != Fidelity::exact;
  if (group.solver->solve(batch)) return;
  for (Vec solution : batch.solutions) check(VecSet(solution, infinity));
}

void ReducedModel::expand(const Group& group, const Matrix& coordinates, const std::vector<Vec>& out) {
  group.solver->space()->basis().expand(coordinates, block_.columns);
  for (int j = 0; j < block_.count(); ++j) block_.get(j, out[j]);
}

Batch ReducedModel::tangent_batch(const std::vector<int>& sources, Vec v) {
  Batch batch = state_.batch(sources);
  for (std::size_t j = 0; j < sources.size(); ++j) {
    call([&] { pde_.parameter_product(state_.at(sources[j]), v, batch.right_sides[j]); });
    check(VecScale(batch.right_sides[j], -1));
  }
  return batch;
}

void ReducedModel::solve_tangents(const Group& group, Vec v, bool cycled) {
  Batch batch = tangent_batch(group.sources, v);
  batch.cycled = cycled;
  if (pde_.second_order) batch.solutions = kept_for(group.sources, tangents_, batch.solutions[0]);
  solve(group, batch);
  for (std::size_t j = 0; j < group.sources.size(); ++j) sensors_.read(group.sources[j], batch.solutions[j]);
}

Matrix ReducedModel::recycled_tangents(const Group& group, Vec v) {
  Space& space = *group.solver->space();
  const Batch batch = tangent_batch(group.sources, v);
  block_.assign(batch.right_sides);
  Matrix coordinates = space.basis().local_dots(block_.columns);
  space.solve(coordinates, group.solver->matrices_of(group.sources), false);
  // The space keeps the readings of its vectors only where these are real.
  if (complex_build) expand(group, coordinates, batch.solutions);
  for (int j = 0; j < block_.count(); ++j) {
    const int source = group.sources[j];
    sensors_.set(source, [&](Vec readings) {
      if (complex_build) return check(MatMult(sensors_.matrix(source), batch.solutions[j], readings));
      space.sensed(sensors_.matrix(source)).expand(coordinates.col(j), WriteView(readings).begin());
    });
  }
  return coordinates;
}

void ReducedModel::product(Vec v, Vec out) {
  tangent_coordinates_.clear();
  const int sample = fidelity_ == Fidelity::sampled ? samples_++ % pde_.sources : -1;
  std::optional<Group> sampled;
  for (const Group& group : state_.groups()) {
    if (recycled()) tangent_coordinates_.push_back(recycled_tangents(group, v));
    if (!recycled()) solve_tangents(group, v, rough());
    if (std::binary_search(group.sources.begin(), group.sources.end(), sample))
      sampled = {group.solver, {sample}};
  }
  if (sampled) solve_tangents(*sampled, v, false);
  sensors_.add_change(v);
  if (out) sensors_.store(out);
}

/// A^T p = -(C^T w + extra), with w in the sensors, and any extra term in the right-hand sides.
void ReducedModel::solve_adjoints(const Group& group, Batch& batch, bool has_extra) {
  const auto count = static_cast<int>(group.sources.size());
  batch.transpose = true;
  const bool gradient = batch.purpose == Batch::Purpose::gradient;
  const bool true_solve = !recycled() || gradient;
  batch.cycled = rough() && !gradient;
  const bool whole_sides = true_solve || complex_build;
  for (int j = 0; whole_sides && j < count; ++j) {
    sensors_.spread(group.sources[j], batch.solutions[j]);
    check(VecAXPBY(batch.right_sides[j], -1, has_extra ? -1 : 0, batch.solutions[j]));
  }
  if (true_solve) return solve(group, batch);
  Space& space = *group.solver->space();
  Matrix coordinates = Matrix::Zero(space.size(), count);
  if (has_extra || whole_sides) {
    block_.assign(batch.right_sides);
    coordinates = (whole_sides ? 1 : -1) * space.basis().local_dots(block_.columns);
  }
  for (int j = 0; !whole_sides && j < count; ++j) {
    const int source = group.sources[j];
    const Block& sensed = space.sensed(sensors_.matrix(source));
    coordinates.col(j) -= sensed.local_dots(ReadView(sensors_.readings(source)).begin());
  }
  space.solve(coordinates, group.solver->matrices_of(group.sources), true);
  expand(group, coordinates, batch.solutions);
}

void ReducedModel::keep_adjoints(Vec w) {
  if (adjoints_version_ == state_.version() && equal(w, weight_)) return;
  sensors_.load(w);
  for (const Group& group : state_.groups()) {
    Batch batch = state_.batch(group.sources);
    batch.solutions = kept_for(group.sources, adjoints_, batch.solutions[0]);
    batch.purpose = Batch::Purpose::gradient;
    solve_adjoints(group, batch, false);
  }
  check(VecCopy(w, weight_));
  adjoints_version_ = state_.version();
}

void ReducedModel::add_parameter_transposes(const std::vector<int>& sources, const std::vector<Vec>& adjoints,
                                            Vec out) {
  for (std::size_t j = 0; j < sources.size(); ++j) {
    call([&] { pde_.parameter_transpose(state_.at(sources[j]), adjoints[j], term(out)); });
    check(VecAXPY(out, 1, term_));
  }
}

void ReducedModel::transpose(Vec w, Vec out) {
  const bool kept = adjoints_version_ != state_.version() || equal(w, weight_);
  if (kept) keep_adjoints(w);
  if (!kept || pde_.sense) sensors_.load(w);
  check(VecZeroEntries(out));
  sensors_.add_transpose(out);
  for (const Group& group : state_.groups()) {
    Batch batch = state_.batch(group.sources);
    if (kept) batch.solutions = kept_for(group.sources, adjoints_, nullptr);
    if (!kept) solve_adjoints(group, batch, false);
    add_parameter_transposes(group.sources, batch.solutions, out);
  }
}

void ReducedModel::second_order(Vec v, Vec w, Vec z, Vec out) {
  keep_adjoints(w);
  sensors_.load(z);
  check(VecZeroEntries(out));
  auto coordinates = tangent_coordinates_.begin();
  for (const Group& group : state_.groups()) {
    Batch batch = state_.batch(group.sources);
    if (recycled()) expand(group, *coordinates++, batch.solutions);
    for (std::size_t j = 0; j < group.sources.size(); ++j) {
      const int source = group.sources[j];
      Vec tangent = recycled() ? batch.solutions[j] : tangents_[source].get();
      call([&] {
        pde_.second_order(state_.at(source), adjoints_[source], tangent, v, batch.right_sides[j], term(out));
      });
      check(VecAXPY(out, 1, term_));
    }
    solve_adjoints(group, batch, true);
    add_parameter_transposes(group.sources, batch.solutions, out);
  }
}

std::vector<Ref<Vec>> ReducedModel::states(Vec x) {
  const QuietErrors quiet;
  if (!state_.move_to(x, accuracy.state)) throw Error("the state solve fails at this x. " + record().failure);
  std::vector<Ref<Vec>> copies(pde_.sources);
  for (int source = 0; source < pde_.sources; ++source) {
    copies[source] = copy_of(state_.at(source).u);
    update_ghosts(copies[source]);
  }
  return copies;
}

/// The tests of the first operator that fails one, or else of the last.
std::vector<DerivativeTest> ReducedModel::check_parts(Vec x, Vec direction) {
  // A wrong Jacobian can keep the state from being solved for. A state near any other serves the tests.
  const bool solved = state_.move_to(x, accuracy.state);
  state_.forget();
  std::vector<DerivativeTest> tests;
  for (const Operator& each : state_.operators()) {
    PdePoint at = state_.at(each.sources().back());
    const Ref<Vec> nearby = duplicate(at.u);
    if (!solved) {
      fill_normal(nearby, 30);
      check(VecAYPX(nearby, 0.1, at.u));
      at.u = nearby;
    }
    Pde own = pde_;
    own.matrix = each.storage();
    tests = check_pde(own, at, direction, each.sources().front());
    if (!std::all_of(tests.begin(), tests.end(), [](const DerivativeTest& test) { return test.passed; }))
      break;
  }
  return tests;
}

Recycler::Profile ReducedModel::profile() const {
  Profile profile{pde_.sources, static_cast<int>(state_.operators().size()), pde_.linear};
  profile.unknowns = static_cast<double>(size(state_.at(0).u));
  for (const Operator& each : state_.operators()) {
    for (Mat matrix : each.sensors_of(sensors_)) {
      PetscInt rows = 0;
      check(MatGetSize(matrix, &rows, nullptr));
      profile.readings += static_cast<double>(rows) / profile.operators;
    }
  }
  return profile;
}

bool ReducedModel::inherit(Basis& basis, const Basis& coarser, Mat interpolation) {
  const auto& own = static_cast<Spaces&>(basis).each;
  const auto* other = dynamic_cast<const Spaces*>(&coarser);
  return other &&
         std::equal(own.begin(), own.end(), other->each.begin(), other->each.end(),
                    [&](const auto& to, const auto& from) { return to->inherit(*from, interpolation); });
}

bool ReducedModel::promising() {
  const std::vector<Group>& groups = state_.groups();
  return std::all_of(groups.begin(), groups.end(), [](const Group& group) {
    return group.solver->free_states().two_sided() && group.solver->space()->skewness() <= most_skewness;
  });
}

double ReducedModel::cycle_error() {
  double error = 0;
  for (const Group& group : state_.groups())
    error = std::max(error, group.solver->cycle_error(state_.at(group.sources.front()).u));
  return error;
}

Space& ReducedModel::space_in(Basis& basis, int source) const {
  const auto& operators = state_.operators();
  const auto found = std::find_if(operators.begin(), operators.end(), [&](const Operator& each) {
    return std::binary_search(each.sources().begin(), each.sources().end(), source);
  });
  return *static_cast<Spaces&>(basis).each[found - operators.begin()];
}

std::shared_ptr<Recycler::Basis> ReducedModel::make_basis(int vectors) {
  auto basis = std::make_shared<Spaces>();
  for (const Operator& each : state_.operators()) basis->each.push_back(each.make_space(sensors_, vectors));
  return basis;
}

void ReducedModel::use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) {
  state_.use(basis ? static_cast<Spaces&>(*basis).each : Spaces().each);
  fidelity_ = fidelity;
  has_basis_ = basis != nullptr;
  if (!basis) block_.columns.release();
}

}  // namespace ivanov
