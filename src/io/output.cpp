#include "io/output.hpp"

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "io/extent.hpp"
#include "io/files.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

void for_each_block(Vec vector, const std::function<void(Index, const std::vector<double>&)>& write) {
  constexpr Index block = 1 << 16;
  MPI_Comm comm = comm_of(vector);
  const Ref<Vec> natural = in_natural_order(vector);
  const PetscInt* ranges = nullptr;
  check(VecGetOwnershipRanges(natural, &ranges));
  const ReadView entries(natural);
  std::vector<int> counts(ranks_in(comm));
  std::vector<int> starts(counts.size());
  const Index total = size(natural);
  const int self = rank_in(comm);
  for (Index first = 0; first < total; first += block) {
    const Index last = std::min(first + block, total);
    for (std::size_t rank = 0; rank < counts.size(); ++rank) {
      starts[rank] = static_cast<int>(std::clamp<Index>(ranges[rank], first, last) - first);
      counts[rank] =
          static_cast<int>(std::clamp<Index>(ranges[rank + 1], first, last) - first) - starts[rank];
    }
    std::vector<double> values(self == 0 ? last - first : 0);
    const double* mine = entries.begin() + (counts[self] ? first + starts[self] - entries.first() : 0);
    MPI_Gatherv(mine, counts[self], MPI_DOUBLE, values.data(), counts.data(), starts.data(), MPI_DOUBLE, 0,
                comm);
    on_root(comm, [&] { write(first, values); });
  }
}

void write_hdf5(const std::string& path, Vec vector, const std::string& dataset, const Extent& extent,
                Index extra_bytes, const std::function<void(Hdf5File&)>& describe) {
  if (!in_first_group(comm_of(vector))) return;
  std::optional<AtomicFile> replacement;
  std::optional<Hdf5File> file;
  on_root(comm_of(vector), [&] {
    replacement.emplace(path);
    // HDF5 cannot close a file on a full disk, and then fails again at exit. So look for room first.
    replacement->probe_space(8 * Index{size(vector)} + extra_bytes + 16384);
    file.emplace(replacement->partial_path(), path, true);
    file->create(dataset, extent, count_of(extent) < size(vector));
    describe(*file);
  });
  for_each_block(
      vector, [&](Index first, const std::vector<double>& values) { file->write(dataset, first, values); });
  on_root(comm_of(vector), [&] {
    file->close();
    replacement->commit();
  });
}

}  // namespace ivanov
