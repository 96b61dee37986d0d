#include "petsc/memory.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string>
#include <vector>

#include "petsc/blas.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

double first_number_in(const std::string& path, double fallback) {
  double value = 0;
  return std::ifstream(path) >> value ? value : fallback;
}

/// Batch systems limit a job through a control group, at any level of its path.
double group_limit(double limit) {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.rfind("0::", 0) == 0;
    if (!unified && line.find(":memory:") == std::string::npos) continue;
    for (std::string group = line.substr(line.rfind(':') + 1) + "/"; !group.empty();
         group.erase(group.rfind('/'))) {
      const std::string file = unified ? "/sys/fs/cgroup" + group + "/memory.max"
                                       : "/sys/fs/cgroup/memory" + group + "/memory.limit_in_bytes";
      limit = std::min(limit, first_number_in(file, limit));
      if (group.find('/') == std::string::npos) break;
    }
    limit = std::min(limit, first_number_in("/sys/fs/cgroup/memory.max", limit));
  }
  return limit;
}

}  // namespace

double available_memory(MPI_Comm comm) {
  if (const Team* team = team_of(comm)) return team->memory;
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  const int neighbours = ranks_in(node);
  MPI_Comm_free(&node);

  const auto page = static_cast<double>(sysconf(_SC_PAGESIZE));
  double available = group_limit(page * static_cast<double>(sysconf(_SC_PHYS_PAGES))) / neighbours;
  rlimit limit = {};
  if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    available = std::min(available,
                         static_cast<double>(limit.rlim_cur) - page * first_number_in("/proc/self/statm", 0));
  }
  if (getrlimit(RLIMIT_DATA, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    available = std::min(available, static_cast<double>(limit.rlim_cur));
  }
  MPI_Allreduce(MPI_IN_PLACE, &available, 1, MPI_DOUBLE, MPI_MIN, comm);
  return available;
}

void reserve_blas_buffer(MPI_Comm comm) {
  static bool reserved = false;
  collectively(comm, [] {
    rlimit space = {};
    rlimit data = {};
    getrlimit(RLIMIT_AS, &space);
    getrlimit(RLIMIT_DATA, &data);
    if (reserved || (space.rlim_cur == RLIM_INFINITY && data.rlim_cur == RLIM_INFINITY)) return;
    constexpr PetscBLASInt order = 128;  // Smaller products need no buffer.
    constexpr std::size_t buffer_bytes = std::size_t{129} << 20U;
    const std::vector<double> factor(order * order);
    std::vector<double> product(factor.size());
    void* room = mmap(nullptr, buffer_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
      throw Error("out of memory: its limit (ulimit) leaves less than the 128 MB that BLAS needs");
    munmap(room, buffer_bytes);
    const double one = 1;
    IVANOV_DGEMM("T", "N", &order, &order, &order, &one, factor.data(), &order, factor.data(), &order, &one,
                 product.data(), &order);
    reserved = true;
  });
}

}  // namespace ivanov
