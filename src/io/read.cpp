// Building PETSc objects from a file's entries.
#include <algorithm>
#include <deque>
#include <limits>
#include <numeric>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "io/input.hpp"
#include "petsc/complex.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// An entry as the matrix takes it.
struct Placed {
  Placed(const Entry& entry, bool joins)
      : row(joins ? entry.row / 2 : entry.row),
        value(joins && entry.row % 2 ? scalar_of(0, entry.value) : scalar_of(entry.value, 0)) {}
  PetscInt row;
  PetscScalar value;
};

void fill_dense(Input& input, Mat matrix, PetscInt first_row, bool joins) {
  check(MatSetType(matrix, MATDENSE));
  check(MatSetUp(matrix));
  PetscInt stride = 0;
  PetscScalar* values = nullptr;
  check(MatDenseGetLDA(matrix, &stride));
  check(MatDenseGetArray(matrix, &values));
  DeferredError error;
  error.guard([&] {
    input.distribute([&](const std::vector<Entry>& entries) {
      for (const Entry& entry : entries) {
        const Placed placed(entry, joins);
        PetscScalar& value = values[placed.row - first_row + Index{entry.column} * stride];
        value = joins ? value + placed.value : placed.value;
      }
    });
  });
  check(MatDenseRestoreArray(matrix, &values));
  error.rethrow();
  assemble(matrix);
}

struct CompressedRows {
  std::vector<PetscInt> starts;
  std::vector<PetscInt> columns;
  std::vector<PetscScalar> values;
};

/// A counting sort by row, which frees the entries as it goes.
CompressedRows compress(std::deque<Entry>& entries, PetscInt first_row, PetscInt rows, bool joins) {
  require(entries.size() < static_cast<std::size_t>(std::numeric_limits<PetscInt>::max()),
          "a rank would hold more entries than PETSc's indices can count: use more ranks");
  CompressedRows result{std::vector<PetscInt>(rows + 1), std::vector<PetscInt>(entries.size()),
                        std::vector<PetscScalar>(entries.size())};
  for (const Entry& entry : entries) ++result.starts[Placed(entry, joins).row - first_row];
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  for (; !entries.empty(); entries.pop_back()) {
    const Placed placed(entries.back(), joins);
    const PetscInt place = --result.starts[placed.row - first_row];
    result.columns[place] = entries.back().column;
    result.values[place] = placed.value;
  }
  return result;
}

/// Sorts each row by column, and adds up entries at one place.
void tidy(CompressedRows& rows) {
  std::vector<std::pair<PetscInt, PetscScalar>> row;
  PetscInt end = 0;
  for (std::size_t i = 0; i + 1 < rows.starts.size(); ++i) {
    row.clear();
    for (PetscInt j = rows.starts[i]; j < rows.starts[i + 1]; ++j)
      row.emplace_back(rows.columns[j], rows.values[j]);
    // Sums must not depend on the order in which the ranks' entries came.
    std::sort(row.begin(), row.end(), [](const auto& a, const auto& b) {
      return std::tuple(a.first, part_of(a.second, 0), part_of(a.second, 1)) <
             std::tuple(b.first, part_of(b.second, 0), part_of(b.second, 1));
    });
    rows.starts[i] = end;
    for (const auto& [column, value] : row) {
      if (end > rows.starts[i] && rows.columns[end - 1] == column) {
        rows.values[end - 1] += value;
      } else {
        rows.columns[end] = column;
        rows.values[end++] = value;
      }
    }
  }
  rows.starts.back() = end;
}

Ref<Mat> sparse_matrix(Input& input, PetscInt first_row, PetscInt rows, bool joins) {
  std::deque<Entry> entries;
  input.distribute(
      [&](const std::vector<Entry>& more) { entries.insert(entries.end(), more.begin(), more.end()); });
  CompressedRows compressed;
  collectively(input.comm(), [&] {
    compressed = compress(entries, first_row, rows, joins);
    tidy(compressed);
  });
  return matrix_of_rows(input.comm(), PETSC_DECIDE, static_cast<PetscInt>(input.reading().shape.columns),
                        compressed.starts, compressed.columns, compressed.values);
}

}  // namespace

Ref<Vec> to_vector(Input& input) {
  const Shape& shape = input.reading().shape;
  Ref<Vec> vector = make_vector(input.comm(), static_cast<PetscInt>(shape.rows));
  if (input.reading().pairs) vector = pairs_of(vector);
  const WriteView values(vector);
  const bool sparse = shape.entries >= 0;
  input.distribute([&](const std::vector<Entry>& entries) {
    for (const Entry& entry : entries) {
      double& value = values[entry.row - values.first()];
      value = sparse ? value + entry.value : entry.value;
    }
  });
  return vector;
}

Ref<Mat> to_matrix(Input& input, bool joins) {
  MPI_Comm comm = input.comm();
  const Shape& shape = input.reading().shape;
  const auto start = [&](int rank) {
    return static_cast<PetscInt>((joins ? 1 : input.parts()) * share_start(shape.rows, rank, ranks_in(comm)));
  };
  const PetscInt first_row = start(rank_in(comm));
  const PetscInt rows = start(rank_in(comm) + 1) - first_row;
  if (shape.entries >= 0) return sparse_matrix(input, first_row, rows, joins);
  Ref<Mat> matrix;
  check(MatCreate(comm, matrix.out()));
  check(MatSetSizes(matrix, rows, PETSC_DECIDE, PETSC_DETERMINE, static_cast<PetscInt>(shape.columns)));
  fill_dense(input, matrix, first_row, joins);
  return matrix;
}

// x^T A x sees only the symmetric part, so the limit serves only to catch a wrong file.
bool remove_rounding_asymmetry(Mat matrix) {
  constexpr double single_rounding = 32 * std::numeric_limits<float>::epsilon();
  const double defect = asymmetry(matrix);
  if (!(defect > symmetric_enough && defect <= single_rounding)) return false;
  Ref<Mat> transpose;
  check(MatTranspose(matrix, MAT_INITIAL_MATRIX, transpose.out()));
  check(MatAXPY(matrix, 1, transpose, DIFFERENT_NONZERO_PATTERN));
  check(MatScale(matrix, 0.5));
  return true;
}

Ref<Vec> read_vector(MPI_Comm comm, const std::string& path, const ReadOptions& options) {
  const QuietErrors quiet;
  Wanted wanted{options};
  wanted.takes_complex = complex_build;
  Input input(comm, path, wanted);
  Ref<Vec> read = to_vector(input);
  if (options.pairs || !input.reading().pairs) return read;
  Ref<Vec> vector = make_local_vector(comm, local_size(read) / 2);
  from_pairs(read, vector);
  return vector;
}

Ref<Mat> read_matrix(MPI_Comm comm, const std::string& path, const ReadOptions& options) {
  const QuietErrors quiet;
  Wanted wanted{options, true};
  wanted.takes_complex = complex_build;
  Input input(comm, path, wanted);
  if (input.reading().header_doubt == HeaderDoubt::likely) throw doubtful_header(path, wanted);
  return to_matrix(input, input.reading().pairs && !options.pairs);
}

}  // namespace ivanov
