#include "linalg/rounded.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "petsc/blas.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// Rows that are worked on at a time. Sums over more are in double precision.
constexpr PetscInt tile = 4096;
/// For a block this narrow, sgemm spends more on packing a tile than on multiplying it. Then sgemv takes the
/// tile in panels that stay in the cache.
constexpr PetscBLASInt narrow = 6;
constexpr PetscBLASInt panel = 8;
/// Products of two such numbers are still normal. Subnormal ones would slow the BLAS a hundredfold.
constexpr double least = 1e-18;

float rounded(double value) { return std::abs(value) < least ? 0 : static_cast<float>(value); }

/// Columns in single precision, each divided by its scale.
struct Scaled {
  Scaled(const double* first, Index height, Index width, Index stride)
      : entries(static_cast<std::size_t>(height) * width), scales(width) {
    for (int j = 0; j < width; ++j) {
      const double* column = first + static_cast<std::size_t>(j) * stride;
      PetscBLASInt count = static_cast<PetscBLASInt>(height), one = 1;
      scales[j] = IVANOV_DASUM(&count, column, &one);
      const double factor = std::isnormal(scales[j]) ? 1 / scales[j] : 0;
      std::transform(column, column + height, entries.begin() + static_cast<std::ptrdiff_t>(j) * height,
                     [=](double value) { return rounded(factor * value); });
    }
  }

  std::vector<float> entries;
  std::vector<double> scales;
};

/// op(left) right, of height x width.
std::vector<float> multiply(bool transpose, Index height, Index inner, const float* left, PetscInt stride,
                            const Scaled& right) {
  const auto width = static_cast<PetscBLASInt>(right.scales.size());
  PetscBLASInt sizes[3] = {};
  int next = 0;
  for (const Index size : {height, inner, Index(stride)})
    check(PetscBLASIntCast(static_cast<PetscInt>(size), &sizes[next++]));
  std::vector<float> out(static_cast<std::size_t>(height) * width);
  const float one = 1;
  if (out.empty() || inner == 0) return out;
  check(PetscLogFlops(2.0 * static_cast<double>(out.size()) * static_cast<double>(inner)));
  const char* form = transpose ? "T" : "N";
  if (width > narrow) {
    IVANOV_SGEMM(form, "N", &sizes[0], &width, &sizes[1], &one, left, &sizes[2], right.entries.data(),
                 &sizes[1], &one, out.data(), &sizes[0]);
    return out;
  }
  const PetscBLASInt rows = sizes[transpose ? 1 : 0], columns = sizes[transpose ? 0 : 1], unit = 1;
  for (PetscBLASInt first = 0; first < columns; first += panel) {
    const PetscBLASInt count = std::min(panel, columns - first);
    for (std::ptrdiff_t j = 0; j < width; ++j) {
      IVANOV_SGEMV(form, &rows, &count, &one, left + static_cast<std::ptrdiff_t>(first) * stride, &sizes[2],
                   right.entries.data() + j * inner + (transpose ? 0 : first), &unit, &one,
                   out.data() + j * height + (transpose ? first : 0), &unit);
    }
  }
  return out;
}

/// Calls store(row, column, value) for each entry of the combinations, a tile at a time.
template <class Store>
void for_each_combination(const RoundedBlock& columns, const Matrix& weights, Store store) {
  const Scaled right(weights.data(), weights.rows(), weights.cols(), weights.rows());
  for (PetscInt first = 0; first < columns.rows(); first += tile) {
    const PetscInt height = std::min(tile, columns.rows() - first);
    const std::vector<float> piece =
        multiply(false, height, weights.rows(), columns.column(0) + first, columns.rows(), right);
    for (int j = 0; j < weights.cols(); ++j) {
      for (PetscInt i = 0; i < height; ++i) store(first + i, j, right.scales[j] * piece[i + j * height]);
    }
  }
}

}  // namespace

void RoundedBlock::set(Index index, Vec vector) {
  const ReadView entries(vector);
  std::transform(entries.begin(), entries.end(), column(index), rounded);
}

Matrix RoundedBlock::local_dots(const Block& other, Index count) const {
  Matrix result = Matrix::Zero(count, other.count());
  for (PetscInt first = 0; first < rows() && result.size() > 0; first += tile) {
    const PetscInt height = std::min(tile, rows() - first);
    const Scaled right(other.column(0) + first, height, other.count(), rows());
    const std::vector<float> piece = multiply(true, count, height, column(0) + first, rows(), right);
    for (int j = 0; j < result.cols(); ++j) {
      for (int i = 0; i < count; ++i) result(i, j) += right.scales[j] * piece[i + j * count];
    }
  }
  return result;
}

void RoundedBlock::expand(const Matrix& weights, Block& out) const {
  out.resize(weights.cols());
  if (weights.rows() == 0) return void(std::fill(out.column(0), out.column(out.count()), 0.0));
  for_each_combination(*this, weights, [&](PetscInt i, int j, double value) { out.column(j)[i] = value; });
}

void RoundedBlock::transform(const Matrix& weights) {
  for_each_combination(*this, weights,
                       [&](PetscInt i, int j, double value) { column(j)[i] = rounded(value); });
  resize(weights.cols());
}

}  // namespace ivanov
