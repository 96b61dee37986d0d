// Short names for vector operations, and checks on sizes and values.
#pragma once

#include <petscdm.h>

#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// Thrown on every rank when a product or a gradient holds NaN or Inf.
class NotFinite : public Error {
 public:
  using Error::Error;
};

template <class Handle>
PetscObject object(Handle handle) {
  return reinterpret_cast<PetscObject>(handle);
}
template <class Handle>
MPI_Comm comm_of(Handle handle) {
  return PetscObjectComm(object(handle));
}
template <class Handle>
bool has_type(Handle handle, const char* type) {
  PetscBool same = PETSC_FALSE;
  check(PetscObjectTypeCompare(object(handle), type, &same));
  return same;
}

PetscInt size(Vec vector);
PetscInt local_size(Vec vector);
/// The real part of the inner product.
double dot(Vec first, Vec second);
/// The sum of the entries' products, with no conjugate.
PetscScalar bilinear_dot(Vec first, Vec second);
double norm(Vec vector);
double sum(Vec vector);
bool equal(Vec first, Vec second);
/// A vector like this one, whose entries are all about to be set.
Ref<Vec> unset_like(Vec like);
Ref<Vec> ones_like(Vec like);
Ref<Vec> copy_of(Vec vector);
/// For two vectors of one layout, whatever their types: PETSc does not mix a VecNest with others.
void copy_entries(Vec from, Vec to);
/// The vector itself if it is null or of the type of `like`, and else a copy that is.
Ref<Vec> in_type_of(Vec like, Vec vector);
/// Adds to the entry at this global index. Collective.
void add_to_entry(Vec vector, PetscInt index, double value);
/// Brings the ghosts of a ghosted vector, or of the parts of a VecNest, up to date. Collective.
void update_ghosts(Vec vector);
/// point + length direction
Ref<Vec> displaced(Vec point, double length, Vec direction);
/// A vector like the first, whose entries are a function of those of the operands.
template <class Function, class... Others>
Ref<Vec> entrywise(Function function, Vec first, const Others&... others) {
  Ref<Vec> result = unset_like(first);
  const auto fill = [&](const WriteView& out, const auto&... in) {
    for (PetscInt i = 0; i < out.size(); ++i) out[i] = function(in[i]...);
  };
  fill(WriteView(result), ReadView(first), ReadView(others)...);
  return result;
}
/// The entrywise product.
Ref<Vec> masked(Vec vector, Vec mask);
Ref<Vec> scaled(double factor, Vec vector);
/// A zero vector with `local` entries on this rank.
Ref<Vec> make_local_vector(MPI_Comm comm, PetscInt local);
/// Zero vectors that the matrix can be applied to, and that it gives.
Ref<Vec> domain_vector(Mat matrix);
Ref<Vec> range_vector(Mat matrix);

/// Whether two vectors have the same ranks, type and entries on each rank. Collective.
bool same_layout(Vec first, Vec second);
/// Each throws an InputError on every rank, naming the operands.
void require_same_layout(Vec first, const std::string& first_name, Vec second,
                         const std::string& second_name);
void require_shape(Mat matrix, const std::string& name, Vec range, const std::string& range_name, Vec domain,
                   const std::string& domain_name);
void require_entries(Vec vector, const std::string& name, const std::string& rule, bool (*holds)(double));
void require_finite(Vec vector, const std::string& name);
void require_symmetric(Mat matrix, const std::string& name);

/// Compares u^T A v with v^T A u for random u and v, relative to the norm of A.
double asymmetry(Mat matrix);
/// Rounding in double precision leaves less than this.
constexpr double symmetric_enough = 1e-9;

/// A well-mixed function of 64 bits: the finaliser of SplitMix64.
std::uint64_t mix(std::uint64_t bits);

// The natural order does not depend on the number of ranks. It differs only for a DMDA's vectors.

/// The DMDA of a vector, or null.
IVANOV_API DM grid_of(Vec vector);
/// The vector itself, or a copy in natural order.
Ref<Vec> in_natural_order(Vec vector);
/// Sets `vector` through `fill`, which gets a vector in natural order.
void fill_in_natural_order(Vec vector, const std::function<void(Vec)>& fill);
/// The sizes of the vector's grid, fastest first, or just its length.
std::vector<long> grid_shape(Vec vector);

}  // namespace ivanov
