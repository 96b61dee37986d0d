#include "linalg/block.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <new>
#include <vector>

#include "petsc/blas.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Some rows of a matrix that is stored by columns.
struct Strided {
  const double* entries;
  Index stride;
};

PetscBLASInt for_blas(Index size) {
  PetscBLASInt result = 0;
  check(PetscBLASIntCast(static_cast<PetscInt>(size), &result));
  return result;
}

/// out = op(left) right + keep out, where out is height x width.
void multiply(bool transpose, Index height, Index width, Index inner, Strided left, Strided right,
              double keep, double* out, Index out_stride) {
  if (height == 0 || width == 0) return;
  if (inner == 0) {
    for (Index j = 0; j < width && keep == 0; ++j) std::fill_n(out + j * out_stride, height, 0.0);
    return;
  }
  const PetscBLASInt m = for_blas(height), n = for_blas(width), k = for_blas(inner), unit = 1;
  const PetscBLASInt strides[] = {for_blas(left.stride), for_blas(right.stride), for_blas(out_stride)};
  const double one = 1;
  if (width == 1) {
    IVANOV_DGEMV(transpose ? "T" : "N", transpose ? &k : &m, transpose ? &m : &k, &one, left.entries,
                 &strides[0], right.entries, &unit, &keep, out, &unit);
  } else {
    IVANOV_DGEMM(transpose ? "T" : "N", "N", &m, &n, &k, &one, left.entries, &strides[0], right.entries,
                 &strides[1], &keep, out, &strides[2]);
  }
  check(PetscLogFlops(2.0 * m * n * k));
}

/// left^T right, for two blocks of these rows.
Matrix local_cross(const double* left, Index height, const double* right, Index width, PetscInt rows) {
  Matrix result = Matrix::Zero(height, width);
  if (result.size() == 0) return result;
  for (Index first = 0, step = width == 1 ? rows : Block::tile; first < rows; first += step) {
    multiply(true, height, width, std::min(step, rows - first), {left + first, rows}, {right + first, rows},
             1, result.data(), height);
  }
  return result;
}

}  // namespace

template <class Number>
Storage<Number>::Storage(const Storage& other) : rows_(other.rows_) {
  resize(other.count_);
  std::copy(other.column(0), other.column(count_), column(0));
}

// For large blocks, realloc moves pages and copies nothing. Pages that are not written take no memory.
template <class Number>
void Storage<Number>::resize(Index count) {
  if (count > room_) {
    const Index room = count + count / 8;
    void* grown = std::realloc(entries_.get(), sizeof(Number) * std::max<std::size_t>(rows_, 1) * room);
    if (!grown) throw std::bad_alloc();
    (void)entries_.release();
    entries_.reset(static_cast<Number*>(grown));
    room_ = room;
  }
  count_ = count;
}

template <class Number>
void Storage<Number>::release() {
  entries_.reset();
  count_ = room_ = 0;
}

template <class Number>
void Storage<Number>::get(Index index, Vec out) const {
  std::copy_n(column(index), rows_, WriteView(out).begin());
}

template class Storage<float>;
template class Storage<double>;

Block::Block(Vec like) : Storage(local_size(like)), like_(like) {}

Ref<Vec> Block::vector(Index index) const {
  Ref<Vec> copy = unset_like(like_);
  get(index, copy);
  return copy;
}

void Block::set(Index index, Vec vector) { std::copy_n(ReadView(vector).begin(), rows(), column(index)); }

void Block::append(Vec vector, double factor) {
  resize(count() + 1);
  const ReadView entries(vector);
  std::transform(entries.begin(), entries.end(), column(count() - 1),
                 [=](double entry) { return factor * entry; });
}

void Block::assign(const std::vector<Vec>& vectors) {
  resize(static_cast<Index>(vectors.size()));
  for (Index j = 0; j < count(); ++j) set(j, vectors[j]);
}

void Block::add(Index index, double factor, Vec vector) {
  const ReadView entries(vector);
  std::transform(entries.begin(), entries.end(), column(index), column(index),
                 [=](double entry, double old) { return old + factor * entry; });
}

void Block::scale(Index index, double factor) {
  std::for_each(column(index), column(index + 1), [=](double& entry) { entry *= factor; });
}

void Block::mask(Vec mask) {
  const ReadView keep(mask);
  for (Index j = 0; j < count(); ++j)
    std::transform(keep.begin(), keep.end(), column(j), column(j), std::multiplies<>());
}

Coordinates Block::local_dots(const double* entries) const {
  return local_cross(column(0), count(), entries, 1, rows());
}

Matrix Block::local_dots(const Block& other) const {
  return local_cross(column(0), count(), other.column(0), other.count(), rows());
}

Coordinates Block::dots(Vec vector, Index first) const {
  Coordinates result = Coordinates::Zero(count());
  result.tail(count() - first) =
      local_cross(column(first), count() - first, ReadView(vector).begin(), 1, rows());
  add_over_ranks(comm_of(vector), result);
  return result;
}

Matrix Block::dots(const Block& other) const {
  Matrix result = local_dots(other);
  add_over_ranks(comm_of(like_.get()), result);
  return result;
}

Matrix Block::gram(Vec weights) const {
  Matrix upper = Matrix::Zero(count(), count());
  Matrix part(tile, count());
  const ReadView weight(weights);
  for (PetscInt first = 0; first < rows() && count() > 0; first += tile) {
    const PetscInt height = std::min(tile, rows() - first);
    const Eigen::ArrayXd roots = Eigen::Map<const Eigen::ArrayXd>(&weight[first], height).sqrt();
    for (Index j = 0; j < count(); ++j)
      part.col(j).head(height) = roots * Eigen::Map<const Eigen::ArrayXd>(column(j) + first, height);
    const PetscBLASInt n = for_blas(count()), k = for_blas(height), stride = tile;
    const double one = 1;
    IVANOV_DSYRK("U", "T", &n, &k, &one, part.data(), &stride, &one, upper.data(), &n);
  }
  add_over_ranks(comm_of(weights), upper);
  return upper.selfadjointView<Eigen::Upper>();
}

void Block::accumulate(double factor, const Coordinates& weights, Vec out) const {
  Index first = 0;
  while (first < weights.size() && weights[first] == 0) ++first;
  const Coordinates rest = factor * weights.tail(weights.size() - first);
  multiply(false, rows(), 1, rest.size(), {column(first), rows()}, {rest.data(), rest.size()}, 1,
           WriteView(out).begin(), rows());
}

Ref<Vec> Block::expanded(const Coordinates& weights) const {
  Ref<Vec> out = duplicate(like_);
  accumulate(1, weights, out);
  return out;
}

void Block::expand(const Coordinates& weights, double* out) const {
  std::fill_n(out, rows(), 0.0);
  multiply(false, rows(), 1, weights.size(), {column(0), rows()}, {weights.data(), weights.size()}, 1, out,
           rows());
}

void Block::expand(const Matrix& weights, Block& out) const {
  out.resize(weights.cols());
  for (PetscInt first = 0; first < rows(); first += tile) {
    multiply(false, std::min(tile, rows() - first), weights.cols(), weights.rows(),
             {column(0) + first, rows()}, {weights.data(), weights.rows()}, 0, out.column(0) + first, rows());
  }
}

void Block::transform(const Matrix& weights) {
  resize(std::max(count(), weights.cols()));
  Matrix piece = Matrix::Zero(std::min(tile, rows()), weights.cols());
  for (PetscInt first = 0; first < rows(); first += tile) {
    const PetscInt height = std::min(tile, rows() - first);
    multiply(false, height, weights.cols(), weights.rows(), {column(0) + first, rows()},
             {weights.data(), weights.rows()}, 0, piece.data(), piece.rows());
    for (Index j = 0; j < weights.cols(); ++j) std::copy_n(piece.col(j).data(), height, column(j) + first);
  }
  resize(weights.cols());
}

// Classical Gram-Schmidt, with one reduction a pass. A pass is repeated only if it cancelled most of the
// vector.
Coordinates Block::absorb(Vec vector, const std::function<Vec(Vec)>& image, double negligible, Index capacity,
                          const std::function<void()>& on_negative) {
  const Index known = count();
  Coordinates coordinates = Coordinates::Zero(known);
  for (int pass = 0; pass < 3; ++pass) {
    Coordinates sums(known + 1);
    {
      const ReadView dual(image(vector));
      sums << local_dots(dual.begin()), local_cross(ReadView(vector).begin(), 1, dual.begin(), 1, rows());
    }
    add_over_ranks(comm_of(vector), sums);
    const double before = sums[known];
    if (!std::isfinite(before)) throw NotFinite("a product holds NaN or Inf");
    if (before < 0 && on_negative) on_negative();
    coordinates += sums.head(known);
    if (known == capacity || !(std::sqrt(before) > negligible)) break;
    if (pass == 0 || sums.head(known).norm() > 16 * epsilon * std::sqrt(before))
      accumulate(-1, sums.head(known), vector);
    const double after = before - sums.head(known).squaredNorm();
    if (after < before / 2) continue;
    if (std::sqrt(after) > std::max(negligible, epsilon * coordinates.norm())) {
      coordinates = resized(coordinates, known + 1);
      coordinates[known] = std::sqrt(after);
      append(vector, 1 / coordinates[known]);
    }
    break;
  }
  return coordinates;
}

}  // namespace ivanov
