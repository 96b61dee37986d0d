#include "pde/share.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "petsc/complex.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

void require_same_meshes(Mat sensors, const Team& team) {
  const Ref<Vec> state = domain_vector(sensors);
  const Ref<Vec> readings = range_vector(sensors);
  fill_normal(state, 45);
  check(MatMult(sensors, state, readings));
  const std::array<double, 3> own = {static_cast<double>(local_size(state)),
                                     static_cast<double>(local_size(readings)), norm(readings)};
  std::array<double, 3> first = own;
  MPI_Bcast(first.data(), first.size(), MPI_DOUBLE, 0, *team.across);
  collectively(*team.all, [&] {
    require(own[0] == first[0] && own[1] == first[1] && !(std::abs(own[2] - first[2]) > 1e-9 * first[2]),
            "group ", team.group,
            " of the ensemble has other sensors than group 0, or its mesh is numbered or split otherwise");
  });
}

}  // namespace

Share::Share(const std::vector<int>& operators, Mat sensors)
    : comm_(comm_of(sensors)),
      team_(*team_of(comm_)),
      owners_(operators.size()),
      rows_(local_size(domain_vector(sensors))) {
  require(team_.groups <= all_sources(), "the ensemble has ", team_.groups, " groups, but there ",
          all_sources() == 1 ? "is only " : "are only ", all_sources(),
          all_sources() == 1 ? " source" : " sources", ": each group needs one");
  require_same_meshes(sensors, team_);
  std::vector<int> order(operators.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [&](int a, int b) { return std::pair(operators[a], a) < std::pair(operators[b], b); });
  for (std::size_t place = 0; place < order.size(); ++place)
    owners_[order[place]] = static_cast<int>(place * team_.groups / order.size());
  std::map<int, std::set<int>> holders;
  std::map<int, int> places;
  for (int source = 0; source < all_sources(); ++source) {
    holders[operators[source]].insert(owners_[source]);
    if (!owns(source)) continue;
    places[operators[source]] = static_cast<int>(own_.size());
    own_.push_back(source);
  }
  operators_ = static_cast<int>(holders.size());
  for (const auto& [each, groups] : holders) {
    if (groups.size() > 1) shared_.push_back(places.count(each) > 0 ? places[each] : -1);
  }
}

void Share::lay_out(Vec whole, Vec own, const std::vector<PetscInt>& sizes) {
  const auto count = static_cast<PetscInt>(own_.size());
  std::vector<PetscInt> starts(sizes.size());
  std::exclusive_scan(sizes.begin(), sizes.end(), starts.begin(), PetscInt{0});
  PetscInt first = 0;
  PetscInt last = 0;
  check(VecGetOwnershipRange(own, &first, &last));
  std::vector<PetscInt> places;
  PetscInt before = 0;
  auto source = own_.begin();
  for (PetscInt i = first; i < last; ++i) {
    while (!sizes.empty() && i >= before + sizes[*source]) before += sizes[*source++];
    places.push_back(sizes.empty() ? i / count * all_sources() + own_[i % count]
                                   : starts[*source] + i - before);
  }
  Ref<IS> targets;
  check(ISCreateGeneral(comm_, last - first, places.data(), PETSC_COPY_VALUES, targets.out()));
  check(VecScatterCreate(own, nullptr, whole, targets, scatter_.out()));
}

void Share::gather(Vec own, Vec whole) {
  check(VecZeroEntries(whole));
  check(VecScatterBegin(scatter_, own, whole, INSERT_VALUES, SCATTER_FORWARD));
  check(VecScatterEnd(scatter_, own, whole, INSERT_VALUES, SCATTER_FORWARD));
  add_up(whole);
}

void Share::pick(Vec whole, Vec own) const {
  check(VecScatterBegin(scatter_, whole, own, INSERT_VALUES, SCATTER_REVERSE));
  check(VecScatterEnd(scatter_, whole, own, INSERT_VALUES, SCATTER_REVERSE));
}

void Share::add_up(Vec vector) {
  const WriteScalars entries(vector);
  const auto count = static_cast<int>(entries.size() * scalar_parts);
  MPI_Allreduce(MPI_IN_PLACE, entries.begin(), count, MPI_DOUBLE, MPI_SUM, *team_.across);
}

int Share::first_group(bool holds) {
  int group = holds ? team_.group : team_.groups;
  MPI_Allreduce(MPI_IN_PLACE, &group, 1, MPI_INT, MPI_MIN, *team_.across);
  return group < team_.groups ? group : -1;
}

void Share::share_text(const std::string& own, std::string& shared) {
  broadcast(*team_.across, shared = own, std::max(0, first_group(!own.empty())));
}

void Share::exchange_news(Space* space) {
  const Index own = space ? space->news().count() : 0;
  std::vector<int> counts(team_.groups, static_cast<int>(own));
  MPI_Allgather(MPI_IN_PLACE, 1, MPI_INT, counts.data(), 1, MPI_INT, *team_.across);
  Storage<double> columns(rows_);
  for (int group = 0; group < team_.groups; ++group) {
    if (counts[group] == 0) continue;
    columns.resize(counts[group]);
    if (space && group == team_.group) std::copy_n(space->news().column(0), own * rows_, columns.column(0));
    MPI_Bcast(columns.column(0), static_cast<int>(counts[group] * rows_), MPI_DOUBLE, group, *team_.across);
    if (space && group != team_.group) space->hear(columns);
  }
  if (space) space->news().resize(0);
}

double Share::largest(double own) {
  MPI_Allreduce(MPI_IN_PLACE, &own, 1, MPI_DOUBLE, MPI_MAX, *team_.across);
  return own;
}

bool Share::together(const std::function<bool()>& work, const SolveRecord& own,
                     const std::function<Space*(int)>& space_of) {
  enum Flag : unsigned { refused = 1, solved = 2, learned = 4, has_failure = 8, has_warning = 16 };
  const long before = own.solves + own.krylov_iterations + own.factorisations;
  const unsigned flags = agree_in_ensemble(comm_, Meeting::model, [&] {
    for (const int place : shared_) {
      if (Space* space = place < 0 ? nullptr : space_of(place)) space->keep_news();
    }
    unsigned found = work() ? 0U : refused;
    if (own.solves + own.krylov_iterations + own.factorisations > before) found |= solved;
    if (!own.failure.empty()) found |= has_failure;
    if (!own.warning.empty() && record_.warning.empty()) found |= has_warning;
    for (const int place : shared_) {
      if (Space* space = place < 0 ? nullptr : space_of(place); space && space->news().count() > 0)
        found |= learned;
    }
    return found;
  });
  if (flags & solved) {
    long counts[] = {own.solves, own.krylov_iterations, own.factorisations};
    MPI_Allreduce(MPI_IN_PLACE, counts, 3, MPI_LONG, MPI_SUM, *team_.across);
    record_ = {counts[0], counts[1], counts[2], "", record_.warning};
  }
  record_.failure.clear();
  if (flags & has_failure) share_text(own.failure, record_.failure);
  if (flags & has_warning) share_text(own.warning, record_.warning);
  for (std::size_t i = 0; (flags & learned) && i < shared_.size(); ++i)
    exchange_news(shared_[i] < 0 ? nullptr : space_of(shared_[i]));
  return !(flags & refused);
}

Recycler::Profile Share::joined(Recycler::Profile own) {
  double most[] = {own.readings, own.bytes};
  MPI_Allreduce(MPI_IN_PLACE, most, 2, MPI_DOUBLE, MPI_MAX, *team_.across);
  own.readings = most[0];
  own.bytes = most[1];
  own.sources = all_sources();
  own.operators = operators_;
  return own;
}

std::vector<Ref<Vec>> Share::all_states(const std::vector<Ref<Vec>>& own) {
  std::vector<Ref<Vec>> all;
  auto next = own.begin();
  for (int source = 0; source < all_sources(); ++source) {
    for (std::size_t time = 0; time < own.size() / own_.size(); ++time) {
      Vec state = all.emplace_back(owns(source) ? *next++ : duplicate(own[0]));
      MPI_Bcast(WriteScalars(state).begin(), static_cast<int>(rows_), MPIU_SCALAR, owners_[source],
                *team_.across);
      update_ghosts(state);
    }
  }
  return all;
}

std::vector<DerivativeTest> Share::joined(std::vector<DerivativeTest> tests) {
  const bool fails = std::any_of(tests.begin(), tests.end(), [](const auto& test) { return !test.passed; });
  const int group = std::max(0, first_group(fails));
  const auto share = [&](auto& plain) { MPI_Bcast(&plain, sizeof plain, MPI_BYTE, group, *team_.across); };
  std::size_t count = tests.size();
  share(count);
  tests.resize(count);
  for (DerivativeTest& test : tests) {
    broadcast(*team_.across, test.callback, group);
    broadcast(*team_.across, test.measure, group);
    share(test.value);
    share(test.passed);
  }
  return tests;
}

}  // namespace ivanov
