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

ReducedModel::ReducedModel(Pde pde)
    : pde_(std::move(pde)),
      sensors_(pde_),
      state_(pde_, record_),
      weight_(duplicate(sensors_.layout())),
      adjoints_(pde_.sources),
      tangents_(pde_.sources),
      block_(state_.at(0).u) {}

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
  group.solver->space()->basis().expand(coordinates, block_);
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

void ReducedModel::true_tangents(const Group& group, Vec v) {
  Batch batch = tangent_batch(group.sources, v);
  if (pde_.second_order) batch.solutions = kept_for(group.sources, tangents_, batch.solutions[0]);
  solve(group, batch);
  for (std::size_t j = 0; j < group.sources.size(); ++j) sensors_.read(group.sources[j], batch.solutions[j]);
}

Matrix ReducedModel::recycled_tangents(const Group& group, Vec v) {
  Space& space = *group.solver->space();
  block_.assign(tangent_batch(group.sources, v).right_sides);
  Matrix coordinates = space.basis().local_dots(block_);
  space.solve(coordinates, group.solver->matrices_of(group.sources), false);
  for (int j = 0; j < coordinates.cols(); ++j) {
    const int source = group.sources[j];
    space.sensed(sensors_.matrix(source)).expand(coordinates.col(j), sensors_.readings(source));
  }
  return coordinates;
}

void ReducedModel::product(Vec v, Vec out) {
  tangent_coordinates_.clear();
  const int sample = fidelity_ == Fidelity::sampled ? samples_++ % pde_.sources : -1;
  std::optional<Group> sampled;
  for (const Group& group : state_.groups()) {
    if (recycled()) tangent_coordinates_.push_back(recycled_tangents(group, v));
    if (!recycled()) true_tangents(group, v);
    if (std::binary_search(group.sources.begin(), group.sources.end(), sample))
      sampled = {group.solver, {sample}};
  }
  if (sampled) true_tangents(*sampled, v);
  sensors_.add_change(v);
  if (out) sensors_.store(out);
}

/// A^T p = -(C^T w + extra), with w in the sensors, and any extra term in the right-hand sides.
void ReducedModel::solve_adjoints(const Group& group, Batch& batch, bool has_extra) {
  const auto count = static_cast<int>(group.sources.size());
  batch.transpose = true;
  if (!recycled() || batch.purpose == Batch::Purpose::gradient) {
    for (int j = 0; j < count; ++j) {
      sensors_.spread(group.sources[j], batch.solutions[j]);
      check(VecAXPBY(batch.right_sides[j], -1, has_extra ? -1 : 0, batch.solutions[j]));
    }
    return solve(group, batch);
  }
  Space& space = *group.solver->space();
  if (has_extra) block_.assign(batch.right_sides);
  Matrix coordinates = has_extra ? space.basis().local_dots(block_) : Matrix::Zero(space.size(), count);
  for (int j = 0; j < count; ++j) {
    const int source = group.sources[j];
    coordinates.col(j) += space.sensed(sensors_.matrix(source)).local_dots(sensors_.readings(source));
  }
  coordinates = -coordinates;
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

std::shared_ptr<Recycler::Basis> ReducedModel::make_basis(int vectors) {
  auto basis = std::make_shared<Spaces>();
  for (const Operator& each : state_.operators()) basis->each.push_back(each.make_space(sensors_, vectors));
  return basis;
}

void ReducedModel::use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) {
  state_.use(basis ? static_cast<Spaces&>(*basis).each : Spaces().each);
  fidelity_ = fidelity;
  if (!basis) block_.release();
}

}  // namespace ivanov
