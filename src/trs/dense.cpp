#include "trs/dense.hpp"

#include <slepcds.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "petsc/blas.hpp"
#include "petsc/slepc.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

double dot(const double* first, const double* second, std::size_t count) {
  return std::transform_reduce(first, first + count, second, 0.0);
}

/// The rounding error of a dense decomposition, relative to the matrix.
constexpr double dense_error = 4 * epsilon;

/// A solver that holds the square block at the top of `columns`.
Ref<DS> dense_solver(DSType type, const std::vector<Coordinates>& columns) {
  const std::size_t order = columns.size();
  ensure_slepc();
  Ref<DS> solver;
  check(DSCreate(PETSC_COMM_SELF, solver.out()));
  check(DSSetType(solver, type));
  check(DSAllocate(solver, static_cast<PetscInt>(order)));
  check(DSSetDimensions(solver, static_cast<PetscInt>(order), 0, static_cast<PetscInt>(order)));
  double* entries = nullptr;
  check(DSGetArray(solver, DS_MAT_A, &entries));
  for (std::size_t j = 0; j < order; ++j) {
    std::copy_n(columns[j].begin(), std::min(order, columns[j].size()), entries + j * order);
  }
  check(DSRestoreArray(solver, DS_MAT_A, &entries));
  check(DSSetState(solver, DS_STATE_RAW));
  return solver;
}

Spectrum solve_dense(DS solver, std::size_t order, DSMatType vectors) {
  Spectrum spectrum{std::vector<double>(order), {}, dense_error};
  check(DSSolve(solver, spectrum.values.data(), nullptr));
  double* entries = nullptr;
  check(DSGetArray(solver, vectors, &entries));
  for (std::size_t j = 0; j < order; ++j) {
    spectrum.vectors.emplace_back(entries + j * order, entries + (j + 1) * order);
  }
  check(DSRestoreArray(solver, vectors, &entries));
  return spectrum;
}

}  // namespace

double dot(const Coordinates& first, const Coordinates& second) {
  return dot(first.data(), second.data(), std::min(first.size(), second.size()));
}

double norm(const Coordinates& vector, int first) {
  const std::size_t skipped = std::min<std::size_t>(first, vector.size());
  return std::sqrt(dot(vector.data() + skipped, vector.data() + skipped, vector.size() - skipped));
}

void add_scaled(Coordinates& y, double factor, const Coordinates& x) {
  if (y.size() < x.size()) y.resize(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) y[i] += factor * x[i];
}

Coordinates scaled(double factor, Coordinates vector) {
  for (double& entry : vector) entry *= factor;
  return vector;
}

Coordinates combine(const std::vector<Coordinates>& columns, const Coordinates& weights) {
  Coordinates sum;
  for (std::size_t j = 0; j < std::min(columns.size(), weights.size()); ++j) {
    add_scaled(sum, weights[j], columns[j]);
  }
  return sum;
}

Coordinates project(const std::vector<Coordinates>& columns, const Coordinates& vector) {
  Coordinates weights(columns.size());
  for (std::size_t j = 0; j < columns.size(); ++j) weights[j] = dot(columns[j], vector);
  return weights;
}

std::vector<Coordinates> cross(const std::vector<Coordinates>& left, const std::vector<Coordinates>& right) {
  std::size_t inner = 0;
  for (const Coordinates& column : left) inner = std::max(inner, column.size());
  const auto packed = [inner](const std::vector<Coordinates>& columns) {
    std::vector<double> entries(inner * columns.size());
    for (std::size_t j = 0; j < columns.size(); ++j)
      std::copy_n(columns[j].begin(), std::min(inner, columns[j].size()), entries.data() + j * inner);
    return entries;
  };
  const auto height = static_cast<PetscInt>(left.size());
  const auto stride = static_cast<PetscInt>(inner);
  std::vector<double> entries(left.size() * right.size());
  multiply(true, height, static_cast<PetscInt>(right.size()), stride, {packed(left).data(), stride},
           {packed(right).data(), stride}, 0, entries.data(), height);
  std::vector<Coordinates> columns;
  for (const double* start = entries.data(); columns.size() < right.size(); start += height)
    columns.emplace_back(start, start + height);
  return columns;
}

std::vector<Coordinates> transposed(const std::vector<Coordinates>& columns, std::size_t height) {
  std::vector<Coordinates> rows(height, Coordinates(columns.size()));
  for (std::size_t j = 0; j < columns.size(); ++j) {
    for (std::size_t i = 0; i < std::min(height, columns[j].size()); ++i) rows[i][j] = columns[j][i];
  }
  return rows;
}

void extend_orthonormal(std::vector<Coordinates>& columns, Coordinates vector, double negligible) {
  for (int pass = 0; pass < 2; ++pass) add_scaled(vector, -1, combine(columns, project(columns, vector)));
  const double length = norm(vector);
  if (length > negligible) columns.push_back(scaled(1 / length, std::move(vector)));
}

double Spectrum::radius() const { return values.empty() ? 0 : std::max(-values.front(), values.back()); }

Spectrum eigendecompose(const std::vector<Coordinates>& columns) {
  if (columns.empty()) return {};
  if (columns.size() == 1) return {{columns[0][0]}, {{1.0}}, dense_error};
  constexpr PetscInt divide_and_conquer = 2;
  const Ref<DS> solver = dense_solver(DSHEP, columns);
  check(DSSetMethod(solver, divide_and_conquer));
  return solve_dense(solver, columns.size(), DS_MAT_Q);  // LAPACK returns them ascending.
}

Spectrum decompose_square(const std::vector<Coordinates>& columns) {
  if (columns.empty()) return {};
  const Ref<DS> solver = dense_solver(DSSVD, columns);
  check(DSSVDSetDimensions(solver, static_cast<PetscInt>(columns.size())));
  Spectrum spectrum = solve_dense(solver, columns.size(), DS_MAT_V);
  std::reverse(spectrum.values.begin(), spectrum.values.end());
  std::reverse(spectrum.vectors.begin(), spectrum.vectors.end());
  for (double& value : spectrum.values) value *= value;
  spectrum.resolution *= spectrum.resolution;
  return spectrum;
}

void GrowingCholesky::substitute_forward(Coordinates& vector) const {
  vector.resize(rows_.size());
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    vector[i] = (vector[i] - dot(rows_[i].data(), vector.data(), i)) / rows_[i][i];
  }
}

bool GrowingCholesky::append(const Coordinates& column, double shift) {
  Coordinates row = column;
  substitute_forward(row);
  const double pivot = column[rows_.size()] + shift - dot(row, row);
  if (!(pivot > 0)) return false;
  row.push_back(std::sqrt(pivot));
  rows_.push_back(std::move(row));
  return true;
}

Coordinates GrowingCholesky::solve(Coordinates right_side) const {
  substitute_forward(right_side);
  for (std::size_t i = rows_.size(); i-- > 0;) {
    right_side[i] /= rows_[i][i];
    for (std::size_t j = 0; j < i; ++j) right_side[j] -= right_side[i] * rows_[i][j];
  }
  return right_side;
}

}  // namespace ivanov
