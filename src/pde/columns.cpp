#include "pde/columns.hpp"

#include <petscblaslapack.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "petsc/blas.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Rows that are worked on at a time, so that their share of a narrow block stays in the cache.
constexpr PetscInt tile = 2048;

}  // namespace

Small Small::resized(int height, int width) const {
  Small result(height, width);
  for (int j = 0; j < std::min(width, columns); ++j)
    std::copy_n(column(j), std::min(height, rows), result.column(j));
  return result;
}

void Small::reduce(MPI_Comm comm) {
  MPI_Allreduce(MPI_IN_PLACE, entries.data(), static_cast<int>(entries.size()), MPI_DOUBLE, MPI_SUM, comm);
}

bool Small::finite() const {
  return std::all_of(entries.begin(), entries.end(), [](double entry) { return std::isfinite(entry); });
}

Small transposed(const Small& matrix) {
  Small result(matrix.columns, matrix.rows);
  for (int j = 0; j < matrix.columns; ++j) {
    for (int i = 0; i < matrix.rows; ++i) result(j, i) = matrix(i, j);
  }
  return result;
}

Small operator*(const Small& left, const Small& right) {
  Small result(left.rows, right.columns);
  multiply(false, left.rows, right.columns, left.columns, {left.column(0), left.rows},
           {right.column(0), right.rows}, 0, result.column(0), result.rows);
  return result;
}

std::vector<double> diagonalise(Small& matrix) {
  PetscBLASInt order = matrix.rows;
  PetscBLASInt room = 64 * order;
  PetscBLASInt failure = 0;
  std::vector<double> values(order);
  std::vector<double> work(room);
  for (double& entry : matrix.entries) entry = -entry;  // LAPACK's values ascend.
  if (order > 0)
    LAPACKsyev_("V", "U", &order, matrix.column(0), &order, values.data(), work.data(), &room, &failure);
  if (failure) throw Error("LAPACK's syev did not converge");
  for (double& value : values) value = -value;
  return values;
}

SmallLu::SmallLu(Small matrix) : factors_(std::move(matrix)), pivots_(factors_.rows) {
  constexpr double least_pivot = 100 * epsilon;
  PetscBLASInt order = factors_.rows;
  PetscBLASInt failure = 0;
  singular_ = !factors_.finite();
  if (order == 0 || singular_) return;
  LAPACKgetrf_(&order, &order, factors_.column(0), &order, pivots_.data(), &failure);
  std::vector<double> sizes(order);
  for (int i = 0; i < order; ++i) sizes[i] = std::abs(factors_(i, i));
  const auto [least, most] = std::minmax_element(sizes.begin(), sizes.end());
  singular_ = failure || !(*least > least_pivot * *most);
}

void SmallLu::solve(double* right_side, bool transpose) const {
  PetscBLASInt order = factors_.rows;
  PetscBLASInt one = 1;
  PetscBLASInt failure = 0;
  if (order == 0) return;
  LAPACKgetrs_(transpose ? "T" : "N", &order, &one, const_cast<double*>(factors_.column(0)), &order,
               const_cast<PetscBLASInt*>(pivots_.data()), right_side, &order, &failure);
}

// For large blocks, realloc moves pages and copies nothing.
template <class Number>
void Tall<Number>::resize(int count) {
  if (count > room_) {
    void* grown = std::realloc(entries_.get(), sizeof(Number) * std::max<std::size_t>(rows_, 1) * count);
    if (!grown) throw std::bad_alloc();
    (void)entries_.release();
    entries_.reset(static_cast<Number*>(grown));
    room_ = count;
  }
  count_ = count;
}

template <class Number>
void Tall<Number>::release() {
  entries_.reset();
  count_ = room_ = 0;
}

template <class Number>
void Tall<Number>::get(int index, Vec out) const {
  std::copy_n(column(index), rows_, WriteView(out).begin());
}

template class Tall<float>;
template class Tall<double>;

void Columns::set(int index, Vec vector) { std::copy_n(ReadView(vector).begin(), rows_, column(index)); }

void Columns::add(int index, double factor, Vec vector) {
  const ReadView entries(vector);
  double* target = column(index);
  for (PetscInt i = 0; i < rows_; ++i) target[i] += factor * entries[i];
}

void Columns::scale(int index, double factor) {
  std::for_each(column(index), column(index + 1), [=](double& entry) { entry *= factor; });
}

void Columns::assign(const std::vector<Vec>& vectors) {
  resize(static_cast<int>(vectors.size()));
  for (int j = 0; j < count_; ++j) set(j, vectors[j]);
}

Small Columns::dots(const Columns& other) const {
  Small result(count_, other.count_);
  for (PetscInt first = 0; first < rows_ && !result.entries.empty(); first += tile) {
    multiply(true, count_, other.count_, std::min(tile, rows_ - first), {column(0) + first, rows_},
             {other.column(0) + first, rows_}, 1, result.column(0), count_);
  }
  return result;
}

void Columns::add_dots(const double* vector, double* out) const {
  multiply(true, count_, 1, rows_, {column(0), rows_}, {vector, rows_}, 1, out, count_);
}

void Columns::combine(const Small& weights, Columns& out) const {
  out.resize(weights.columns);
  if (weights.rows == 0) std::fill_n(out.column(0), static_cast<std::size_t>(rows_) * out.count_, 0.0);
  for (PetscInt first = 0; first < rows_ && !weights.entries.empty(); first += tile) {
    multiply(false, std::min(tile, rows_ - first), weights.columns, weights.rows, {column(0) + first, rows_},
             {weights.column(0), weights.rows}, 0, out.column(0) + first, rows_);
  }
}

void Columns::combine(const double* weights, double* out) const {
  multiply(false, rows_, 1, count_, {column(0), rows_}, {weights, count_}, 0, out, rows_);
}

void Columns::transform(const Small& weights) {
  Small piece(static_cast<int>(std::min(tile, rows_)), weights.columns);
  for (PetscInt first = 0; first < rows_ && !weights.entries.empty(); first += tile) {
    const PetscInt height = std::min(tile, rows_ - first);
    multiply(false, height, weights.columns, count_, {column(0) + first, rows_},
             {weights.column(0), weights.rows}, 0, piece.column(0), piece.rows);
    for (int j = 0; j < weights.columns; ++j) std::copy_n(piece.column(j), height, column(j) + first);
  }
  count_ = weights.columns;
}

}  // namespace ivanov
