// The subspace's low-rank form, and its passage to another run.
#include <algorithm>
#include <cmath>
#include <utility>

#include "subspace/subspace.hpp"

namespace ivanov {
namespace {

/// The usual safeguard of the symmetric update of rank one: w w^T / d^T w needs this cosine between d and w.
constexpr double least_cosine = 1e-8;

}  // namespace

void Subspace::to_low_rank() {
  if (low_rank_) return;
  highest_ = highest();
  Matrix weights = pulled_;
  Coordinates signs = Coordinates::Ones(pulled_.cols());
  if (!hessian_.factored()) {
    // The updates along Ritz vectors do not disturb each other.
    const Spectrum& ritz = spectrum();
    const Matrix images = product(pulled_, ritz.vectors);
    weights.resize(size(), 0);
    for (Index j = 0; j < applied_; ++j) {
      if (!(std::abs(ritz.values[j]) > least_cosine * images.col(j).norm())) continue;
      signs[weights.cols()] = std::copysign(1.0, ritz.values[j]);
      append(weights, images.col(j) / std::sqrt(std::abs(ritz.values[j])));
    }
  }
  const Index free = null_fit_.duals.count();
  Matrix shifted = Matrix::Zero(size(), free + weights.cols());
  shifted.rightCols(weights.cols()) = weights;
  Block columns = std::exchange(basis_, Block(like_));
  columns.transform(shifted);
  for (Index j = 0; j < columns.count(); ++j)
    columns.set(j, j < free ? null_fit_.duals.vector(j).get() : metric_->ball_image(columns.vector(j)));

  clear();
  low_rank_.emplace(like_);
  low_rank_->signs = Coordinates::Ones(columns.count());
  low_rank_->signs.tail(weights.cols()) = signs.head(weights.cols());
  low_rank_->columns = std::move(columns);
  low_rank_->free = free;
  low_rank_->version = products_ + restarts_;
}

void Subspace::to_krylov() {
  if (!low_rank_) return;
  const LowRank old = std::move(*low_rank_);
  clear();
  for (Index j = old.free; j < old.columns.count() && hessian_.factored(); ++j) {
    const Coordinates column = absorb_product(old.columns.vector(j), 0);
    append(pulled_, column);
  }
  if (!hessian_.factored() && images_) images_->resize(0);
  triangle_.resize(pulled_.cols(), 0);
}

void Subspace::compress() {
  LowRank& matrix = *low_rank_;
  const Index rank = matrix.rank();
  constexpr Index batch = 16;  // Columns that share a pass over G.
  Matrix gram(rank, rank);
  Block primals(like_);
  for (Index j = 0; j < rank; ++j) {
    const Ref<Vec> primal =
        metric_->solved(matrix.columns.vector(matrix.free + j), hessian_.metric_tolerance);
    primals.append(primal);
    if (primals.count() < batch && j + 1 < rank) continue;
    gram.middleCols(j + 1 - primals.count(), primals.count()) = matrix.columns.dots(primals).bottomRows(rank);
    primals.resize(0);
  }
  // In a basis that is orthonormal for M^-1, the columns are those of this root.
  const Spectrum of_gram = spectrum_of(comm(), (gram + gram.transpose()) / 2);
  const Matrix root = of_gram.values.cwiseMax(0).cwiseSqrt().asDiagonal() * of_gram.vectors.transpose();
  const Matrix signed_root = matrix.signs.tail(rank).asDiagonal() * root.transpose();
  const Spectrum modes = spectrum_of(comm(), product(root, signed_root));

  Matrix weights(rank, 0);
  matrix.signs = Coordinates::Ones(matrix.columns.count());
  for (Index low = 0, high = rank - 1; low + rank - 1 - high < rank / 2;) {
    const Index j = -modes.values[low] > modes.values[high] ? low++ : high--;
    if (!(std::abs(modes.values[j]) > modes.resolution * modes.radius())) break;
    const Coordinates column = signed_root * modes.vectors.col(j) / std::sqrt(std::abs(modes.values[j]));
    if (!hessian_.factored())
      matrix.signs[matrix.free + weights.cols()] = std::copysign(1.0, modes.values[j]);
    hessian_.factored() ? extend_orthonormal(weights, column, 0) : append(weights, column);
  }
  if (hessian_.factored()) images_->transform(weights);
  Matrix whole = Matrix::Identity(matrix.free + rank, matrix.free + weights.cols());
  whole.bottomRightCorner(rank, weights.cols()) = weights;
  matrix.columns.transform(whole);
  matrix.signs = resized(matrix.signs, whole.cols());
  matrix.version = products_ + ++restarts_;
}

Subspace::Learned Subspace::learn(Vec direction) {
  LowRank& matrix = *low_rank_;
  const long key = std::exchange(hessian_.key, 0);
  if (matrix.rank() >= image_capacity_ && !outgrows()) compress();
  const double squared_length = metric_->ball_squared_norm(direction);
  const Coordinates free = null_fit_.duals.dots(direction);
  note_elimination(direction, squared_length);
  Learned learned{duplicate(direction)};
  if (hessian_.factored()) {
    const Ref<Vec> projected = copy_of(direction);
    null_fit_.project(projected);
    const Ref<Vec> image = duplicate(hessian_.factors->range);
    hessian_.factors->forward(projected, image);
    const Index known = images_->count();
    const Coordinates column = absorb_image(image, rounding() * std::sqrt(squared_length));
    if (column.size() > known) {
      matrix.append(last_dual(), 1, 1);
      learned.lacked = column[known] * column[known];
    }
    matrix.columns.accumulate(1, (Coordinates(matrix.columns.count()) << free, column).finished(),
                              learned.image);
  } else {
    hessian_.product(direction, learned.image);
    const Ref<Vec> update = displaced(learned.image, -1, matrix.times(direction));
    const double divisor = dot(direction, update);
    learned.lacked = std::abs(divisor);
    const double noise = std::max(64 * epsilon, hessian_.error) * norm(learned.image);
    if (norm(update) > noise && learned.lacked > least_cosine * norm(direction) * norm(update))
      matrix.append(update, 1 / std::sqrt(learned.lacked), std::copysign(1.0, divisor));
  }
  const double curvature = dot(direction, learned.image) - free.squaredNorm();
  if (!std::isfinite(curvature)) throw NotFinite("a product holds NaN or Inf");
  if (squared_length > 0 && std::abs(curvature) > least_cosine * free.squaredNorm())
    highest_ = std::max(highest_, std::abs(curvature) / squared_length);
  ++products_;
  hessian_.key = key;
  return learned;
}

bool Subspace::pass_to(InnerProduct& metric, Vec range, int capacity) {
  if (hessian_.key == 0 || !hessian_.factored() || capacity != asked_capacity_ ||
      metric.null_space().count() != null_fit_.directions.count() || !same_layout(metric.like(), like_) ||
      !same_layout(range, hessian_.factors->range))
    return false;
  metric_ = &metric;
  return inherited_ = untested_ = true;
}

// A combination of all of U shows any change in J or W, and in the Krylov form also in the metric.
bool Subspace::still_holds() {
  const auto total = [](const Block& block) { return block.expanded(Coordinates::Ones(block.count())); };
  const Ref<Vec> combination = displaced(total(*images_), 1, total(*null_fit_.images));
  const auto count = static_cast<double>(images_->count() + null_fit_.images->count());
  const Ref<Vec> z = weighted(combination);
  const Ref<Vec> found = duplicate(like_);
  hessian_.factors->backward(z, found);
  const Ref<Vec> free = total(null_fit_.directions);
  // A smaller change costs steps but no accuracy, as each step starts from a true gradient.
  const double slack = 1e-4;
  return norm(displaced(found, -1, explained(z))) <= slack * norm(found) &&
         std::abs(dot(z, combination) - count) <= slack * count &&
         norm(metric_->ball_part(free)) <= slack * norm(free);
}

}  // namespace ivanov
