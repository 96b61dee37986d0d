#include "petsc/spares.hpp"

#include <utility>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

// Together they take at most 4 MB.
constexpr PetscInt longest = 8192;
constexpr std::size_t most = 64;

thread_local Spares* innermost = nullptr;

}  // namespace

Spares::Spares() : outer_(std::exchange(innermost, this)) {}

Spares::~Spares() { innermost = outer_; }

Ref<Vec> Spares::like(Vec vector) {
  Spare fresh{};
  if (!innermost || local_size(vector) > longest || !has_type(vector, VECSEQ)) {
    check(VecDuplicate(vector, fresh.vector.out()));
    return fresh.vector;
  }
  check(VecGetLayout(vector, &fresh.layout));
  check(VecGetDM(vector, &fresh.grid));
  std::vector<Spare>& spares = innermost->spares_;
  for (const Spare& spare : spares) {
    PetscInt holders = 0;
    if (spare.layout == fresh.layout && spare.grid == fresh.grid)
      check(PetscObjectGetReference(object(spare.vector.get()), &holders));
    if (holders != 1) continue;
    check(VecZeroEntries(spare.vector));
    return spare.vector;
  }
  check(VecDuplicate(vector, fresh.vector.out()));
  check(VecGetLayout(fresh.vector, &fresh.layout));
  (spares.size() < most ? spares.emplace_back() : spares[innermost->oldest_++ % most]) = fresh;
  return fresh.vector;
}

}  // namespace ivanov
