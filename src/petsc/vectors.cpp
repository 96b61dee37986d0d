#include "petsc/vectors.hpp"

#include <petscdmda.h>

#include <algorithm>
#include <cstdint>
#include <functional>
#include <numeric>

#include "petsc/errors.hpp"
#include "petsc/spares.hpp"

namespace ivanov {
namespace {

Ref<Vec> zero_vector(MPI_Comm comm, PetscInt local, PetscInt global) {
  Ref<Vec> vector;
  check(VecCreate(comm, vector.out()));
  check(VecSetSizes(vector, local, global));
  check(VecSetType(vector, VECSTANDARD));
  return vector;
}

void require_same_ranks(MPI_Comm first, const std::string& first_name, MPI_Comm second,
                        const std::string& second_name) {
  int relation = MPI_UNEQUAL;
  MPI_Comm_compare(first, second, &relation);
  require(relation == MPI_IDENT || relation == MPI_CONGRUENT, first_name, " and ", second_name,
          " live on different communicators");
}

}  // namespace

PetscInt size(Vec vector) {
  PetscInt entries = 0;
  check(VecGetSize(vector, &entries));
  return entries;
}

PetscInt local_size(Vec vector) {
  PetscInt entries = 0;
  check(VecGetLocalSize(vector, &entries));
  return entries;
}

double dot(Vec first, Vec second) {
  PetscScalar value = 0;
  check(VecDot(first, second, &value));
  return PetscRealPart(value);
}

PetscScalar bilinear_dot(Vec first, Vec second) {
  PetscScalar value = 0;
  check(VecTDot(first, second, &value));
  return value;
}

double norm(Vec vector) { return std::sqrt(dot(vector, vector)); }

double sum(Vec vector) {
  const ReadView entries(vector);
  double total = std::accumulate(entries.begin(), entries.end(), 0.0);
  MPI_Allreduce(MPI_IN_PLACE, &total, 1, MPI_DOUBLE, MPI_SUM, comm_of(vector));
  return total;
}

Ref<Vec> masked(Vec vector, Vec mask) { return entrywise(std::multiplies<>(), vector, mask); }

Ref<Vec> scaled(double factor, Vec vector) {
  return entrywise([=](double entry) { return factor * entry; }, vector);
}

bool equal(Vec first, Vec second) {
  PetscBool same = PETSC_FALSE;
  check(VecEqual(first, second, &same));
  return same;
}

Ref<Vec> unset_like(Vec like) { return Spares::like(like); }

Ref<Vec> ones_like(Vec like) {
  Ref<Vec> vector = unset_like(like);
  check(VecSet(vector, 1));
  return vector;
}

Ref<Vec> duplicate(Vec like) {
  require(like, "duplicate needs a vector");
  Ref<Vec> vector = unset_like(like);
  check(VecZeroEntries(vector));
  return vector;
}

Ref<Vec> copy_of(Vec vector) {
  Ref<Vec> copy = unset_like(vector);
  check(VecCopy(vector, copy));
  return copy;
}

void copy_entries(Vec from, Vec to) {
  const ReadScalars source(from);
  const WriteScalars target(to);
  std::copy(source.begin(), source.end(), target.begin());
}

Ref<Vec> in_type_of(Vec like, Vec vector) {
  if (!vector || has_type(like, VECNEST) == has_type(vector, VECNEST)) return vector;
  Ref<Vec> copy = duplicate(like);
  copy_entries(vector, copy);
  return copy;
}

void add_to_entry(Vec vector, PetscInt index, double value) {
  const WriteView entries(vector);
  const PetscInt local = index - entries.first();
  if (local >= 0 && local < entries.size()) entries[local] += value;
}

void update_ghosts(Vec vector) {
  if (has_type(vector, VECNEST)) {
    PetscInt count = 0;
    Vec* parts = nullptr;
    check(VecNestGetSubVecs(vector, &count, &parts));
    std::for_each(parts, parts + count, update_ghosts);
  }
  if (!has_type(vector, VECMPI)) return;
  Vec local = nullptr;
  check(VecGhostGetLocalForm(vector, &local));
  if (!local) return;
  check(VecGhostRestoreLocalForm(vector, &local));
  check(VecGhostUpdateBegin(vector, INSERT_VALUES, SCATTER_FORWARD));
  check(VecGhostUpdateEnd(vector, INSERT_VALUES, SCATTER_FORWARD));
}

Ref<Vec> displaced(Vec point, double length, Vec direction) {
  Ref<Vec> result = unset_like(point);
  check(VecWAXPY(result, length, direction, point));
  return result;
}

Ref<Vec> make_vector(MPI_Comm comm, PetscInt size) { return zero_vector(comm, PETSC_DECIDE, size); }

Ref<Vec> make_local_vector(MPI_Comm comm, PetscInt local) {
  return zero_vector(comm, local, PETSC_DETERMINE);
}

Ref<Vec> domain_vector(Mat matrix) {
  Ref<Vec> vector;
  check(MatCreateVecs(matrix, vector.out(), nullptr));
  return vector;
}

Ref<Vec> range_vector(Mat matrix) {
  Ref<Vec> vector;
  check(MatCreateVecs(matrix, nullptr, vector.out()));
  return vector;
}

bool same_layout(Vec first, Vec second) {
  int relation = MPI_UNEQUAL;
  MPI_Comm_compare(comm_of(first), comm_of(second), &relation);
  const bool alike = (relation == MPI_IDENT || relation == MPI_CONGRUENT) &&
                     local_size(first) == local_size(second) &&
                     has_type(first, VECNEST) == has_type(second, VECNEST);
  return !agree_on_flags(comm_of(first), [&] { return alike ? 0U : 1U; });
}

void require_same_layout(Vec first, const std::string& first_name, Vec second,
                         const std::string& second_name) {
  require_same_ranks(comm_of(first), first_name, comm_of(second), second_name);
  require(size(first) == size(second), first_name, " has ", size(first), " entries, but ", second_name,
          " has ", size(second));
  collectively(comm_of(first), [&] {
    require(local_size(first) == local_size(second), "on rank ", rank_in(comm_of(first)), ", ", first_name,
            " has ", local_size(first), " entries, but ", second_name, " has ", local_size(second));
  });
}

void require_shape(Mat matrix, const std::string& name, Vec range, const std::string& range_name, Vec domain,
                   const std::string& domain_name) {
  require_same_ranks(comm_of(matrix), name, comm_of(domain), domain_name);
  const auto compare = [&](const std::string& where, auto get_sizes, PetscInt (*entries)(Vec)) {
    PetscInt rows = 0;
    PetscInt columns = 0;
    check(get_sizes(matrix, &rows, &columns));
    const bool rows_fit = rows == entries(range);
    require(rows_fit && columns == entries(domain), where, name, " is ", rows, " x ", columns, ", but ",
            rows_fit ? domain_name : range_name, " has ", entries(rows_fit ? domain : range), " entries");
  };
  compare("", MatGetSize, size);
  collectively(comm_of(domain), [&] {
    compare(text("on rank ", rank_in(comm_of(domain)), ", "), MatGetLocalSize, local_size);
  });
}

void require_entries(Vec vector, const std::string& name, const std::string& rule, bool (*holds)(double)) {
  const auto look = [&](Vec at) {
    collectively(comm_of(at), [&] {
      const ReadView entries(at);
      for (PetscInt i = 0; i < entries.size(); ++i) {
        if (!std::isfinite(entries[i]) || !holds(entries[i])) {
          throw InputError(
              text(name, " must be ", rule, ", but entry ", entries.first() + i + 1, " is ", entries[i]));
        }
      }
    });
  };
  try {
    look(vector);
  } catch (const InputError&) {
    look(in_natural_order(vector));  // Users count a grid's entries in that order.
    throw;
  }
}

void require_finite(Vec vector, const std::string& name) {
  require_entries(vector, name, "finite", [](double) { return true; });
}

double asymmetry(Mat matrix) {
  const Ref<Vec> u = domain_vector(matrix);
  const Ref<Vec> v = duplicate(u);
  const Ref<Vec> image = duplicate(u);
  fill_normal(u, 1);
  fill_normal(v, 2);
  check(MatMult(matrix, u, image));
  const PetscScalar one_way = bilinear_dot(v, image);
  const double scale = norm(image);
  check(MatMult(matrix, v, image));
  return PetscAbsScalar(one_way - bilinear_dot(u, image)) / (scale + norm(image));
}

void require_symmetric(Mat matrix, const std::string& name) {
  const double defect = asymmetry(matrix);
  require(!(defect > symmetric_enough), name, " is not symmetric: it differs from its transpose by about ",
          defect, " of its norm");
}

std::uint64_t mix(std::uint64_t bits) {
  bits += 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
  return bits ^ (bits >> 31U);
}

// PetscRandom draws a stream for each rank. Hashing the index instead makes runs on any ranks agree.
void fill_normal(Vec vector, std::uint64_t seed) {
  const auto uniform = [stream = mix(seed)](std::uint64_t counter) {
    return std::ldexp(static_cast<double>(mix(stream ^ mix(counter)) >> 12U) + 0.5, -52);
  };
  fill_in_natural_order(vector, [&](Vec natural) {
    const WriteView entries(natural);
    for (PetscInt i = 0; i < entries.size(); ++i) {
      const auto counter = 2 * static_cast<std::uint64_t>(entries.first() + i);
      entries[i] = std::sqrt(-2 * std::log(uniform(counter))) * std::cos(2 * M_PI * uniform(counter + 1));
    }
  });
}

DM grid_of(Vec vector) {
  DM dm = nullptr;
  check(VecGetDM(vector, &dm));
  return dm && has_type(dm, DMDA) ? dm : nullptr;
}

Ref<Vec> in_natural_order(Vec vector) {
  DM grid = grid_of(vector);
  if (!grid) return vector;
  Ref<Vec> natural;
  check(DMDACreateNaturalVector(grid, natural.out()));
  check(DMDAGlobalToNaturalBegin(grid, vector, INSERT_VALUES, natural));
  check(DMDAGlobalToNaturalEnd(grid, vector, INSERT_VALUES, natural));
  return natural;
}

void fill_in_natural_order(Vec vector, const std::function<void(Vec)>& fill) {
  DM grid = grid_of(vector);
  if (!grid) return fill(vector);
  Ref<Vec> natural;
  check(DMDACreateNaturalVector(grid, natural.out()));
  fill(natural);
  check(DMDANaturalToGlobalBegin(grid, natural, INSERT_VALUES, vector));
  check(DMDANaturalToGlobalEnd(grid, natural, INSERT_VALUES, vector));
}

std::vector<long> grid_shape(Vec vector) {
  DM grid = grid_of(vector);
  if (!grid) return {size(vector)};
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(grid, &info));
  std::vector<long> shape = {info.mx, info.my, info.mz};
  shape.resize(info.dim);
  if (info.dof > 1) shape.insert(shape.begin(), info.dof);
  return shape;
}

}  // namespace ivanov
