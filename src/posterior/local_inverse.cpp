#include "posterior/local_inverse.hpp"

#include <Eigen/SparseCholesky>
#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "ball/sparse_solver.hpp"
#include "linalg/dense.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

using Sparse = Eigen::SparseMatrix<double>;

/// A factor may take this many operations for each entry of the matrix, as some tens of samples do,
constexpr double work_of_an_entry = 1e4;
/// or this many, which nobody waits for.
constexpr double negligible_work = 1e9;

Sparse lower_block(Mat matrix) {
  PetscInt first = 0;
  PetscInt last = 0;
  check(MatGetOwnershipRange(matrix, &first, &last));
  Sparse block(last - first, last - first);
  for (PetscInt row = first; row < last; ++row) {
    PetscInt count = 0;
    const PetscInt* columns = nullptr;
    const PetscScalar* values = nullptr;
    check(MatGetRow(matrix, row, &count, &columns, &values));
    block.startVec(row - first);
    for (PetscInt k = 0; k < count; ++k) {
      if (columns[k] >= row && columns[k] < last && PetscRealPart(values[k]) != 0)
        block.insertBack(columns[k] - first, row - first) = PetscRealPart(values[k]);
    }
    check(MatRestoreRow(matrix, row, &count, &columns, &values));
  }
  block.finalize();
  return block;
}

/// Takahashi's recurrence gives the entries of Z = (L D L^T)^-1 on the pattern of L, from the last column to
/// the first. L has no diagonal stored.
Coordinates selected_inverse(const Sparse& lower, const Coordinates& pivots) {
  const int* starts = lower.outerIndexPtr();
  const int* rows = lower.innerIndexPtr();
  std::vector<double> inverse(lower.nonZeros());
  Coordinates diagonal(pivots.size());
  Coordinates column = Coordinates::Zero(pivots.size());
  Coordinates sums = column;
  for (Index j = pivots.size() - 1; j >= 0; --j) {
    for (int p = starts[j]; p < starts[j + 1]; ++p) {
      column[rows[p]] = lower.valuePtr()[p];
      sums[rows[p]] = 0;
    }
    for (int p = starts[j]; p < starts[j + 1]; ++p) {
      const int k = rows[p];
      double sum = diagonal[k] * column[k];
      for (int q = starts[k]; q < starts[k + 1]; ++q) {
        sums[rows[q]] += inverse[q] * column[k];
        sum += inverse[q] * column[rows[q]];
      }
      sums[k] += sum;
    }
    diagonal[j] = 1 / pivots[j];
    for (int p = starts[j]; p < starts[j + 1]; ++p) {
      inverse[p] = -sums[rows[p]];
      diagonal[j] += sums[rows[p]] * std::exchange(column[rows[p]], 0.0);
    }
  }
  return diagonal;
}

}  // namespace

struct LocalInverse::Factor : Eigen::SimplicialLDLT<Sparse> {};

LocalInverse::LocalInverse(Mat matrix, double bytes)
    : matrix_(is_sparse(matrix) ? Ref<Mat>(matrix) : sparse_copy(matrix)),
      diagonal_(entrywise([](double entry) { return 1 / entry; }, diagonal_of(matrix_))) {
  MPI_Comm comm = comm_of(matrix);
  collectively(comm, [&] {
    const Sparse block = lower_block(matrix_);
    const FactorCost cost = local_factor_cost(matrix_);
    const double allowed =
        std::max(negligible_work, work_of_an_entry * 2 * static_cast<double>(block.nonZeros()));
    if (block.rows() == 0 || cost.work > allowed || (2 * sizeof(double) + sizeof(int)) * cost.entries > bytes)
      return;
    auto factor = std::make_shared<Factor>();
    factor->compute(block);
    if (factor->info() != Eigen::Success || !(factor->vectorD().minCoeff() > 0)) return;
    const Coordinates ones = Coordinates::Ones(block.rows());
    const Coordinates image = block.selfadjointView<Eigen::Lower>() * ones;
    error_ = (factor->solve(image) - ones).cwiseAbs().maxCoeff();
    const WriteView entries(diagonal_);
    Eigen::Map<Coordinates>(entries.begin(), entries.size()) =
        factor->permutationPinv() * selected_inverse(factor->matrixL().nestedExpression(), factor->vectorD());
    factor_ = factor;
  });
  MPI_Allreduce(MPI_IN_PLACE, &error_, 1, MPI_DOUBLE, MPI_MAX, comm);
  whole_ = factor_ && ranks_in(comm) == 1;
  if (whole_) factor_.reset();
}

Ref<Vec> LocalInverse::conditional_mean(Vec draw) const {
  Ref<Vec> mean = range_vector(matrix_);
  const Ref<Vec> plain = duplicate(mean);
  copy_entries(draw, plain);
  check(MatMult(matrix_, plain, mean));
  if (factor_) {
    const WriteView entries(mean);
    Eigen::Map<Coordinates> image(entries.begin(), entries.size());
    image = factor_->solve(image).eval();
  }
  const bool solved = factor_ != nullptr;
  return entrywise(
      [=](double entry, double image, double inverse) { return entry - (solved ? 1 : inverse) * image; },
      draw, mean, diagonal_);
}

}  // namespace ivanov
