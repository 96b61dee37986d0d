#include "petsc/complex.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// Complex arithmetic on real numbers, such as a power of a negative one, leaves imaginary parts below this.
constexpr double rounding_share = 1e-10;

/// The greatest imaginary part over the greatest finite real one.
double imaginary_share(Vec vector) {
  double most[2] = {};
  for (const PetscScalar entry : ReadScalars(vector)) {
    if (std::isfinite(part_of(entry, 0))) most[0] = std::max(most[0], std::abs(part_of(entry, 0)));
    most[1] = std::max(most[1], std::abs(part_of(entry, 1)));
  }
  MPI_Allreduce(MPI_IN_PLACE, most, 2, MPI_DOUBLE, MPI_MAX, comm_of(vector));
  return most[1] == 0 ? 0 : most[1] / most[0];
}

/// A vector with `each` entries for each of this one's `of`, whose entry i is entry(those, i).
template <class Entry>
Ref<Vec> remade(Vec vector, int each, int of, Entry entry) {
  const ReadScalars entries(vector);
  Ref<Vec> result =
      each == of ? unset_like(vector) : make_local_vector(comm_of(vector), entries.size() / of * each);
  const WriteScalars out(result);
  for (PetscInt i = 0; i < out.size(); ++i) out[i] = entry(entries, i);
  return result;
}

Ref<Vec> part_vector(Vec vector, int part) {
  return remade(vector, 1, 1, [=](const ReadScalars& all, PetscInt i) { return part_of(all[i], part); });
}

Ref<Mat> shell_on_pairs(const Ref<Mat>& matrix) {
  const Ref<Vec> like = domain_vector(matrix);
  const Ref<Vec> pairs = pairs_of(like);
  return shell_matrix(pairs, pairs, [=](Vec in, Vec out) {
    from_pairs(in, like);
    copy_entries(pairs_of(times(matrix, like)), out);
    if (complex_build) return;
    from_pairs(times_i(in), like);
    check(VecAXPY(out, -1, times_i(pairs_of(times(matrix, like)))));
  });
}

}  // namespace

bool has_imaginary_part(Vec vector) { return complex_build && imaginary_share(vector) > rounding_share; }

bool has_imaginary_part(Mat matrix) {
  if (!complex_build) return false;
  const Ref<Vec> random = domain_vector(matrix);
  const Ref<Vec> image = range_vector(matrix);
  fill_normal(random, 44);
  check(MatMult(matrix, random, image));
  return imaginary_share(image) > 0;
}

void turn_to_real(Vec vector) {
  if (!complex_build || imaginary_share(vector) == 0) return;
  const PetscScalar square = bilinear_dot(vector, vector);
  const double angle = agreed(comm_of(vector), std::atan2(part_of(square, 1), part_of(square, 0)) / 2);
  check(VecScale(vector, scalar_of(std::cos(angle), -std::sin(angle))));
  check(VecRealPart(vector));
}

void on_both_parts(Vec vector, const std::function<void(Vec)>& change) {
  if (!complex_build) return change(vector);
  const Ref<Vec> imaginary = part_vector(vector, 1);
  check(VecRealPart(vector));
  change(vector);
  change(imaginary);
  check(VecAXPY(vector, scalar_of(0, 1), imaginary));
}

Ref<Vec> pairs_of(Vec vector) {
  return remade(vector, 2, 1, [](const ReadScalars& all, PetscInt i) {
    return part_of(all[i / 2], static_cast<int>(i % 2));
  });
}

void from_pairs(Vec pairs, Vec out) {
  const ReadView parts(pairs);
  const WriteScalars entries(out);
  for (PetscInt i = 0; i < entries.size(); ++i) entries[i] = scalar_of(parts[2 * i], parts[2 * i + 1]);
}

Ref<Vec> for_both_parts(Vec vector) {
  if (!vector) return nullptr;
  return remade(vector, 2, 1, [](const ReadScalars& all, PetscInt i) { return all[i / 2]; });
}

Ref<Vec> greater_parts(Vec pairs) {
  if (!pairs) return nullptr;
  return remade(pairs, 1, 2, [](const ReadScalars& all, PetscInt i) {
    return std::max(part_of(all[2 * i], 0), part_of(all[2 * i + 1], 0));
  });
}

Ref<Vec> times_i(Vec pairs) {
  return remade(pairs, 1, 1,
                [](const ReadScalars& all, PetscInt i) { return i % 2 ? all[i - 1] : -all[i + 1]; });
}

Ref<Vec> conjugated(Vec pairs) {
  return remade(pairs, 1, 1, [](const ReadScalars& all, PetscInt i) { return i % 2 ? -all[i] : all[i]; });
}

Ref<Mat> acting_on_pairs(const Ref<Mat>& matrix) {
  if (!matrix) return nullptr;
  if (!is_assembled(matrix)) return shell_on_pairs(matrix);
  PetscInt first = 0;
  PetscInt last = 0;
  check(MatGetOwnershipRange(matrix, &first, &last));
  std::vector<PetscInt> starts = {0};
  std::vector<PetscInt> places;
  std::vector<PetscScalar> entries;
  for (PetscInt row = 2 * first; row < 2 * last; ++row) {
    PetscInt count = 0;
    const PetscInt* columns = nullptr;
    const PetscScalar* values = nullptr;
    check(MatGetRow(matrix, row / 2, &count, &columns, &values));
    for (PetscInt k = 0; k < 2 * count; ++k) {
      const bool alike = k % 2 == row % 2;
      const double part = part_of(values[k / 2], alike ? 0 : 1);
      if (!alike && part == 0) continue;
      places.push_back(2 * columns[k / 2] + k % 2);
      entries.emplace_back(alike || row % 2 ? part : -part);
    }
    check(MatRestoreRow(matrix, row / 2, &count, &columns, &values));
    starts.push_back(static_cast<PetscInt>(places.size()));
  }
  return matrix_of_rows(comm_of(matrix.get()), 2 * (last - first), PETSC_DETERMINE, starts, places, entries);
}

}  // namespace ivanov
