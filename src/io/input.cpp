#include "io/input.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <string>
#include <tuple>
#include <vector>

#include "io/files.hpp"
#include "petsc/errors.hpp"
#include "petsc/memory.hpp"

namespace ivanov {
namespace {

/// Collects entries by owner, and exchanges them in rounds that every rank takes part in.
class Router {
 public:
  Router(MPI_Comm comm, Index rows, int parts, const std::function<void(const std::vector<Entry>&)>& receive)
      : comm_(comm), outgoing_(ranks_in(comm)), receive_(receive) {
    const int ranks = ranks_in(comm);
    for (int rank = 1; rank <= ranks; ++rank) ends_.push_back(parts * share_start(rows, rank, ranks));
  }

  void add(const Entry& entry) {
    outgoing_[std::upper_bound(ends_.begin(), ends_.end(), entry.row) - ends_.begin()].push_back(entry);
    if (++held_ == std::max<std::size_t>(1024, (1U << 17U) / ends_.size())) exchange(true);
  }

  void finish() {
    while (exchange(false)) {
    }
  }

  DeferredError error;

 private:
  /// Returns whether any rank has more to come.
  bool exchange(bool more) {
    const std::size_t ranks = ends_.size();
    std::vector<Entry> sent;
    std::vector<int> sent_bytes(ranks), sent_starts(ranks), bytes(ranks), starts(ranks);
    for (std::size_t rank = 0; rank < ranks; ++rank) {
      sent_bytes[rank] = static_cast<int>(outgoing_[rank].size() * sizeof(Entry));
      sent.insert(sent.end(), outgoing_[rank].begin(), outgoing_[rank].end());
      outgoing_[rank] = {};
    }
    held_ = 0;
    MPI_Alltoall(sent_bytes.data(), 1, MPI_INT, bytes.data(), 1, MPI_INT, comm_);
    std::exclusive_scan(sent_bytes.begin(), sent_bytes.end(), sent_starts.begin(), 0);
    std::exclusive_scan(bytes.begin(), bytes.end(), starts.begin(), 0);
    std::vector<Entry> received((starts.back() + bytes.back()) / sizeof(Entry));
    MPI_Alltoallv(sent.data(), sent_bytes.data(), sent_starts.data(), MPI_BYTE, received.data(), bytes.data(),
                  starts.data(), MPI_BYTE, comm_);
    error.guard([&] { receive_(received); });
    int any = more;
    MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_MAX, comm_);
    return any;
  }

  MPI_Comm comm_;
  std::vector<Index> ends_;
  std::vector<std::vector<Entry>> outgoing_;
  std::size_t held_ = 0;
  const std::function<void(const std::vector<Entry>&)>& receive_;
};

}  // namespace

Input::Input(MPI_Comm comm, const std::string& name, Wanted wanted) : comm_(comm) {
  wanted.memory = available_memory(comm);
  wanted.ranks = ranks_in(comm);
  int parallel = 0;
  on_root(comm, [&] {
    std::tie(path_, wanted.variable) = split_name(name);
    const Selection& selection = file_.emplace(path_, wanted).selection();
    reading_ = selection.reading();
    parallel = selection.parallel();
  });
  MPI_Bcast(&parallel, 1, MPI_INT, 0, comm);
  parallel_ = parallel;
  broadcast(comm, path_);
  broadcast(comm, wanted.variable);
  share_reading();
  require_room(wanted);
  collectively(comm, [&] {
    if (!parallel_ || file_) return;
    const Shape shape = file_.emplace(path_, wanted).selection().reading().shape;
    require(shape.rows == reading_.shape.rows && shape.columns == reading_.shape.columns, path_,
            " is not the same file on all ranks");
  });
}

void Input::share_reading() {
  const auto share = [&](auto& plain) { MPI_Bcast(&plain, sizeof plain, MPI_BYTE, 0, comm_); };
  std::size_t dimensions = reading_.layout.sizes.size();
  share(dimensions);
  reading_.layout.sizes.resize(dimensions);
  for (long& size : reading_.layout.sizes) share(size);
  share(reading_.layout.order);
  share(reading_.shape);
  share(reading_.pairs);
  share(reading_.is_table);
  share(reading_.may_start_with_header);
  share(reading_.header_doubt);
  broadcast(comm_, reading_.variable);
  broadcast(comm_, reading_.description);
}

void Input::require_room(const Wanted& wanted) const {
  const Shape& shape = reading_.shape;
  const auto rows = static_cast<double>(shape.rows);
  const auto columns = static_cast<double>(shape.columns);
  const double ranks = ranks_in(comm_);
  const double entries = shape.entries < 0 ? rows * columns : static_cast<double>(shape.entries);
  const std::string promise =
      text(path_, " is ", shape.rows, " x ", shape.columns, " with ", entries, " entries, which ");
  require(std::max({parts() * rows, columns, parts() * entries / ranks}) <
              static_cast<double>(std::numeric_limits<PetscInt>::max()),
          promise, "is beyond the limit of PETSc's ", 8 * sizeof(PetscInt), "-bit indices");
  // A sparse matrix is held twice while it is built. A solve needs some vectors of either size too.
  const double each = shape.entries < 0 ? sizeof(PetscScalar) : 2.0 * sizeof(Entry);
  const double bytes =
      parts() * (wanted.matrix ? entries * each + 64 * (rows + columns) : sizeof(PetscScalar) * rows);
  require(bytes / ranks <= wanted.memory, promise, "needs ", std::ceil(bytes / ranks / 1e6),
          " MB of memory a rank, and only ", std::floor(wanted.memory / 1e6), " MB are available");
}

void Input::distribute(const std::function<void(const std::vector<Entry>&)>& receive) {
  Router router(comm_, reading_.shape.rows, parts(), receive);
  const Sink sink = [&](Index row, Index column, Value value) {
    router.add({static_cast<PetscInt>(row), static_cast<PetscInt>(column), value.real()});
  };
  if (file_) {
    router.error.guard([&] {
      file_->selection().read(parallel_ ? rank_in(comm_) : 0, parallel_ ? ranks_in(comm_) : 1, sink);
    });
  }
  router.finish();
  collectively(comm_, [&] { router.error.rethrow(); });
}

InputError doubtful_header(const std::string& path, const Wanted& wanted) {
  return InputError(
      text(path,
           " is ambiguous: its first row counts up as a header of numbers does, such as pandas writes. Give ",
           wanted.setting("header"), " true if it is one, or false"));
}

}  // namespace ivanov
