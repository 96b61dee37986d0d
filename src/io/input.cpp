#include "io/input.hpp"

#include <cmath>
#include <filesystem>
#include <numeric>

#include "io/files.hpp"
#include "io/lines.hpp"
#include "io/memory.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

enum Format : int { table, matrix_market, npy, petsc_binary, hdf5 };

Format detect(std::istream& stream, const std::string& path) {
  using namespace std::string_view_literals;
  std::string head(520, '\0');
  head.resize(stream.read(head.data(), static_cast<std::streamsize>(head.size())).gcount());
  const auto starts = [&](std::string_view magic, std::size_t at = 0) {
    return head.size() >= at && head.compare(at, magic.size(), magic) == 0;
  };
  if (starts("\x93NUMPY")) return npy;
  if (starts("\x89HDF\r\n") || starts("\x89HDF\r\n", 512)) return hdf5;
  if (starts("\0\x12\x7B"sv) || starts("\0\0\0\0\0\x12\x7B"sv)) return petsc_binary;
  require(!starts("\x1F\x8B"), path, " is compressed with gzip: unpack it first");
  require(!starts("PK\3\4"), path, " is a zip archive, such as .xlsx or .npz: save it as CSV or .npy");
  require(!starts("MATLAB 5"), path, " is an old MAT-file: save it with -v7.3, which is HDF5");

  // A banner may stand below a title. Without one, a coordinate list would pass for a table of three columns.
  Lines lines(stream, path);
  for (std::string line; lines.number() < 20 && lines.next(line);) {
    if (lower_case(line.substr(0, 80)).find("%matrixmarket") != std::string::npos) return matrix_market;
  }
  require(extension(path) != ".mtx" && extension(path) != ".mm", path,
          " lacks the banner %%MatrixMarket on its first line");
  return table;
}

/// Collects entries by owner, and exchanges them in rounds that every rank takes part in.
class Router {
 public:
  Router(MPI_Comm comm, Index rows, const std::function<void(const std::vector<Entry>&)>& receive)
      : comm_(comm), outgoing_(ranks_in(comm)), receive_(receive) {
    const int ranks = ranks_in(comm);
    for (int rank = 1; rank <= ranks; ++rank) ends_.push_back(share_start(rows, rank, ranks));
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

void Input::open(const std::string& name, const ReadOptions& options, bool matrix) {
  int format = table;
  on_root(comm_, [&] {
    std::error_code ignored;
    const std::size_t colon = name.rfind(':');
    const bool has_dataset = !std::filesystem::exists(name, ignored) && colon != std::string::npos &&
                             std::filesystem::exists(name.substr(0, colon), ignored);
    path_ = has_dataset ? name.substr(0, colon) : name;
    stream_ = open_input(path_);
    format = detect(stream_, path_);
    require(!has_dataset || format == hdf5, "cannot read ", name, ": only an HDF5 file has datasets to name");
  });
  MPI_Bcast(&format, 1, MPI_INT, 0, comm_);
  broadcast(comm_, path_);
  parallel_ = format >= npy;
  collectively(comm_, [&] {
    if (!parallel_ && rank_in(comm_) != 0) return;
    stream_ = open_input(path_);
    source_ = format == table           ? open_table(stream_, path_, options)
              : format == matrix_market ? open_matrix_market(stream_, path_, options.decimal)
              : format == npy           ? open_npy(stream_, path_)
              : format == petsc_binary
                  ? open_petsc_binary(stream_, path_, matrix)
                  : open_hdf5(path_, name.substr(std::min(name.size(), path_.size() + 1)));
    shape_ = source_->shape;
  });
  MPI_Bcast(&shape_, sizeof shape_, MPI_BYTE, 0, comm_);
  if (format != table && !options.column.empty()) {
    only_column_ = find_column(options.column, shape_.columns, {}, path_);
    shape_.columns = 1;
  }
}

Input::Input(MPI_Comm comm, const std::string& name, const ReadOptions& options, bool matrix) : comm_(comm) {
  open(name, options, matrix);
  if (!matrix) {
    transposed_ = shape_.rows == 1;
    if (transposed_) std::swap(shape_.rows, shape_.columns);
    require(shape_.columns == 1, path_, " has ", shape_.rows, " rows and ", shape_.columns,
            " columns, where a vector is needed: pick a column by its number or name");
  }
  require_room(matrix);
}

void Input::require_room(bool matrix) const {
  const auto rows = static_cast<double>(shape_.rows);
  const auto columns = static_cast<double>(shape_.columns);
  const double ranks = ranks_in(comm_);
  const double entries = shape_.entries < 0 ? rows * columns : static_cast<double>(shape_.entries);
  const std::string promise =
      text(path_, " is ", shape_.rows, " x ", shape_.columns, " with ", entries, " entries, which ");
  require(
      std::max({rows, columns, entries / ranks}) < static_cast<double>(std::numeric_limits<PetscInt>::max()),
      promise, "is beyond the limit of PETSc's ", 8 * sizeof(PetscInt), "-bit indices");
  // A sparse matrix is held twice while it is built. A solve needs some vectors of either size too.
  const double bytes =
      matrix ? entries * (shape_.entries < 0 ? 8 : 2.0 * sizeof(Entry)) + 64 * (rows + columns) : 8 * rows;
  const double available = available_memory(comm_);
  require(bytes / ranks <= available, promise, "needs ", std::ceil(bytes / ranks / 1e6),
          " MB of memory a rank, and only ", std::floor(available / 1e6), " MB are available");
}

void Input::distribute(const std::function<void(const std::vector<Entry>&)>& receive) {
  Router router(comm_, shape_.rows, receive);
  const Sink sink = [&](Index row, Index column, double value) {
    if (only_column_ >= 0 && column != only_column_) return;
    require(std::isfinite(value), path_, ": the entry in row ", row + 1, ", column ", column + 1,
            " is not finite (NaN or Inf)");
    if (only_column_ >= 0) column = 0;
    if (transposed_) std::swap(row, column);
    router.add({static_cast<PetscInt>(row), static_cast<PetscInt>(column), value});
  };
  if (source_)
    router.error.guard(
        [&] { source_->read(parallel_ ? rank_in(comm_) : 0, parallel_ ? ranks_in(comm_) : 1, sink); });
  router.finish();
  collectively(comm_, [&] { router.error.rethrow(); });
}

}  // namespace ivanov
