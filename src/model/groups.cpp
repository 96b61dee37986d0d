#include "model/groups.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <set>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Every rank holds a few numbers for each group, and the summary lists them.
constexpr std::size_t most_groups = 100000;

// The ranks' sets are merged in a tree, so that none holds more than two.
std::vector<double> distinct_labels(Vec labels) {
  MPI_Comm comm = comm_of(labels);
  std::set<double> known;
  const auto take = [&](const double* first, const double* last) {
    for (; first != last && known.size() <= most_groups; ++first) {
      if (!std::isnan(*first)) known.insert(*first);
    }
  };
  const ReadView entries(labels);
  take(entries.begin(), entries.end());
  int tag = 0;
  check(PetscCommGetNewTag(comm, &tag));
  const int rank = rank_in(comm);
  std::vector<double> all;
  int step = 1;
  for (; step < ranks_in(comm) && rank % (2 * step) == 0; step *= 2) {
    if (rank + step >= ranks_in(comm)) continue;
    MPI_Status status;
    int count = 0;
    all.resize(most_groups + 1);
    MPI_Recv(all.data(), static_cast<int>(all.size()), MPI_DOUBLE, rank + step, tag, comm, &status);
    MPI_Get_count(&status, MPI_DOUBLE, &count);
    take(all.data(), all.data() + count);
  }
  all.assign(known.begin(), known.end());
  auto count = static_cast<int>(all.size());
  if (rank > 0) MPI_Send(all.data(), count, MPI_DOUBLE, rank - step, tag, comm);
  MPI_Bcast(&count, 1, MPI_INT, 0, comm);
  all.resize(count);
  MPI_Bcast(all.data(), count, MPI_DOUBLE, 0, comm);
  return all;
}

}  // namespace

Groups::Groups(Vec given, const std::vector<std::string>& names, Vec data, const std::string& what) {
  require_same_layout(given, what, data, "the data");
  require_finite(entrywise([](double label) { return std::isnan(label) ? 0 : label; }, given),
                 "the labels of " + what);
  const std::vector<double> labels = distinct_labels(given);
  require(labels.size() <= most_groups, what, " have more than ", most_groups, " different labels");
  for (const double label : labels) {
    const bool named = label >= 0 && label < static_cast<double>(names.size()) && label == std::floor(label);
    names_.push_back(named ? names[static_cast<std::size_t>(label)] : text(std::setprecision(15), label));
  }
  const auto index = [&](double, double label) {
    if (std::isnan(label)) return -1.0;
    return static_cast<double>(std::lower_bound(labels.begin(), labels.end(), label) - labels.begin());
  };
  indices_ = entrywise(index, data, given);
}

Coordinates Groups::sums(Vec values) const { return sums(std::vector{values}); }

Matrix Groups::sums(const std::vector<Vec>& vectors) const {
  Matrix sums = Matrix::Zero(count(), static_cast<Index>(vectors.size()));
  const ReadView indices(indices_);
  for (Index j = 0; j < sums.cols(); ++j) {
    const ReadView entries(vectors[j]);
    for (PetscInt i = 0; i < entries.size(); ++i) {
      if (indices[i] >= 0) sums(static_cast<Index>(indices[i]), j) += entries[i];
    }
  }
  add_over_ranks(comm_of(indices_.get()), sums);
  return sums;
}

Ref<Vec> Groups::spread(const Coordinates& values, double otherwise) const {
  return entrywise([&](double index) { return index < 0 ? otherwise : values[static_cast<Index>(index)]; },
                   indices_);
}

}  // namespace ivanov
