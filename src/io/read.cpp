// Building PETSc objects from a file's entries.
#include <algorithm>
#include <deque>
#include <limits>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "io/input.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

void fill_dense(Input& input, Mat matrix, PetscInt first_row) {
  check(MatSetType(matrix, MATDENSE));
  check(MatSetUp(matrix));
  PetscInt stride = 0;
  double* values = nullptr;
  check(MatDenseGetLDA(matrix, &stride));
  check(MatDenseGetArray(matrix, &values));
  DeferredError error;
  error.guard([&] {
    input.distribute([&](const std::vector<Entry>& entries) {
      for (const Entry& entry : entries)
        values[entry.row - first_row + Index{entry.column} * stride] = entry.value;
    });
  });
  check(MatDenseRestoreArray(matrix, &values));
  error.rethrow();
  assemble(matrix);
}

struct CompressedRows {
  std::vector<PetscInt> starts;
  std::vector<PetscInt> columns;
  std::vector<double> values;
};

/// A counting sort by row, which frees the entries as it goes.
CompressedRows compress(std::deque<Entry>& entries, PetscInt first_row, PetscInt rows) {
  require(entries.size() < static_cast<std::size_t>(std::numeric_limits<PetscInt>::max()),
          "a rank would hold more entries than PETSc's indices can count: use more ranks");
  CompressedRows result{std::vector<PetscInt>(rows + 1), std::vector<PetscInt>(entries.size()),
                        std::vector<double>(entries.size())};
  for (const Entry& entry : entries) ++result.starts[entry.row - first_row];
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  for (; !entries.empty(); entries.pop_back()) {
    const PetscInt place = --result.starts[entries.back().row - first_row];
    result.columns[place] = entries.back().column;
    result.values[place] = entries.back().value;
  }
  return result;
}

/// Sorts each row by column, and adds up entries at one place.
void tidy(CompressedRows& rows) {
  std::vector<std::pair<PetscInt, double>> row;
  PetscInt end = 0;
  for (std::size_t i = 0; i + 1 < rows.starts.size(); ++i) {
    row.clear();
    for (PetscInt j = rows.starts[i]; j < rows.starts[i + 1]; ++j)
      row.emplace_back(rows.columns[j], rows.values[j]);
    std::sort(row.begin(), row.end());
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

void fill_sparse(Input& input, Mat matrix, PetscInt first_row, PetscInt rows) {
  std::deque<Entry> entries;
  input.distribute(
      [&](const std::vector<Entry>& more) { entries.insert(entries.end(), more.begin(), more.end()); });
  CompressedRows compressed;
  collectively(comm_of(matrix), [&] {
    compressed = compress(entries, first_row, rows);
    tidy(compressed);
  });
  check(MatSetType(matrix, MATAIJ));
  check(MatSeqAIJSetPreallocationCSR(matrix, compressed.starts.data(), compressed.columns.data(),
                                     compressed.values.data()));
  check(MatMPIAIJSetPreallocationCSR(matrix, compressed.starts.data(), compressed.columns.data(),
                                     compressed.values.data()));
}

}  // namespace

Ref<Vec> to_vector(Input& input) {
  const Shape& shape = input.reading().shape;
  Ref<Vec> vector = make_vector(input.comm(), static_cast<PetscInt>(shape.rows));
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

Ref<Mat> to_matrix(Input& input) {
  MPI_Comm comm = input.comm();
  const Shape& shape = input.reading().shape;
  const auto first_row = static_cast<PetscInt>(share_start(shape.rows, rank_in(comm), ranks_in(comm)));
  const auto rows =
      static_cast<PetscInt>(share_start(shape.rows, rank_in(comm) + 1, ranks_in(comm))) - first_row;
  Ref<Mat> matrix;
  check(MatCreate(comm, matrix.out()));
  check(MatSetSizes(matrix, rows, PETSC_DECIDE, static_cast<PetscInt>(shape.rows),
                    static_cast<PetscInt>(shape.columns)));
  if (shape.entries < 0) {
    fill_dense(input, matrix, first_row);
  } else {
    fill_sparse(input, matrix, first_row, rows);
  }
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
  Input input(comm, path, {options});
  return to_vector(input);
}

Ref<Mat> read_matrix(MPI_Comm comm, const std::string& path, const ReadOptions& options) {
  const QuietErrors quiet;
  const Wanted wanted{options, true};
  Input input(comm, path, wanted);
  if (input.reading().header_doubt == HeaderDoubt::likely) throw doubtful_header(path, wanted);
  return to_matrix(input);
}

}  // namespace ivanov
