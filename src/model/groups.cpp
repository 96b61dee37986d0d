#include "model/groups.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <set>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Every rank holds a few numbers for each group, and the summary lists them.
constexpr int most_groups = 10000;

std::vector<double> distinct_labels(Vec labels) {
  MPI_Comm comm = comm_of(labels);
  std::set<double> own;
  const ReadView entries(labels);
  for (PetscInt i = 0; i < entries.size() && own.size() <= most_groups; ++i) own.insert(entries[i]);
  // Each round finds the least label that is left.
  std::vector<double> all;
  for (double next = -infinity; all.size() <= most_groups; all.push_back(next)) {
    const auto above = own.upper_bound(next);
    next = above == own.end() ? infinity : *above;
    MPI_Allreduce(MPI_IN_PLACE, &next, 1, MPI_DOUBLE, MPI_MIN, comm);
    if (next == infinity) return all;
  }
  throw InputError(text("the groups have more than ", most_groups, " different labels"));
}

}  // namespace

Groups::Groups(const Problem& problem) {
  require(problem.data && !problem.misfit, "groups need a model, data and one of the library's misfits");
  require_same_layout(problem.groups, "the groups", problem.data, "the data");
  require_finite(problem.groups, "the labels of the groups");
  const std::vector<double> labels = distinct_labels(problem.groups);
  for (const double label : labels) {
    const bool named =
        label >= 0 && label < static_cast<double>(problem.group_names.size()) && label == std::floor(label);
    names_.push_back(named ? problem.group_names[static_cast<std::size_t>(label)]
                           : text(std::setprecision(15), label));
  }
  const auto index = [&](double, double label) {
    return static_cast<double>(std::lower_bound(labels.begin(), labels.end(), label) - labels.begin());
  };
  indices_ = entrywise(index, problem.data, problem.groups);
}

Coordinates Groups::sums(Vec values) const {
  Coordinates sums = Coordinates::Zero(count());
  const ReadView entries(values);
  const ReadView indices(indices_);
  for (PetscInt i = 0; i < entries.size(); ++i) sums[static_cast<Index>(indices[i])] += entries[i];
  add_over_ranks(comm_of(values), sums);
  return sums;
}

Ref<Vec> Groups::spread(const Coordinates& values) const {
  return entrywise([&](double index) { return values[static_cast<Index>(index)]; }, indices_);
}

}  // namespace ivanov
