// The subspace's life, and its Krylov form.
#include "subspace/subspace.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

namespace ivanov {

void Reflection::apply(Eigen::Ref<Matrix> columns) const {
  for (Index j = 0; j < columns.cols() && normal.size() > 0; ++j) {
    auto part = columns.col(j).head(normal.size());
    part -= 2 * normal.dot(part) * normal;
  }
}

Subspace::Subspace(InnerProduct& metric, int capacity)
    : metric_(&metric),
      like_(metric.like()),
      asked_capacity_(capacity),
      image_capacity_(capacity),
      dimension_(ivanov::size(metric.like()) - metric.null_space().count()),
      capacity_(std::min(image_capacity_, dimension_)),
      null_fit_(metric.like()),
      basis_(metric.like()) {}

void Subspace::clear() {
  basis_.resize(0);
  applied_ = 0;
  triangle_ = pulled_ = Matrix();
  spectrum_.reset();
  low_rank_.reset();
  for (const auto& vector : tracked()) *vector = Coordinates();
}

bool Subspace::hold(const Hessian& hessian) {
  const bool same = hessian.key != 0 && hessian.key == hessian_.key;
  hessian_ = hessian;
  if (same && (!std::exchange(untested_, false) || still_holds())) return true;
  inherited_ = untested_ = false;
  eliminated_ = 0;
  clear();
  if (images_) images_->resize(0);
  if (!images_ && hessian.factors) images_.emplace(hessian.factors->range);
  forget();  // Until the products below have succeeded.
  null_fit_ = NullFit(hessian, *metric_);
  hessian_.key = hessian.key;
  return false;
}

Subspace Subspace::fork() const {
  Subspace copy = *this;
  copy.tracked_.clear();
  copy.hessian_.key = hessian_.key == 0 ? private_key : hessian_.key;
  return copy;
}

std::vector<std::shared_ptr<Coordinates>> Subspace::tracked() {
  std::vector<std::shared_ptr<Coordinates>> alive;
  for (const auto& each : tracked_) {
    if (auto vector = each.lock()) alive.push_back(vector);
  }
  tracked_.assign(alive.begin(), alive.end());
  return alive;
}

std::shared_ptr<Coordinates> Subspace::track() {
  auto vector = std::make_shared<Coordinates>(Coordinates::Zero(size()));
  tracked_.push_back(vector);
  return vector;
}

bool Subspace::has_room(Index columns) const {
  const bool images_fit = !hessian_.factors || images_->count() < image_capacity_;
  return (size() + columns <= capacity_ && images_fit) || capacity_ == dimension_;
}

Index Subspace::final_capacity(Index data) const {
  constexpr Index negligible_numbers = 125000;
  const bool small =
      dimension_ < negligible_numbers && dimension_ * (dimension_ + 2 * data) <= negligible_numbers;
  return small ? dimension_ : capacity_;
}

bool Subspace::outgrow() {
  if (final_capacity(hessian_.factors ? ivanov::size(hessian_.factors->range) : 0) == capacity_) return false;
  capacity_ = dimension_;
  image_capacity_ = 2 * dimension_;  // Inexact products may add columns to U that span nothing new.
  return true;
}

double Subspace::highest() { return low_rank_ ? highest_ : spectrum().radius(); }

void Subspace::note_elimination(Vec direction, double squared_length) {
  if (null_fit_.empty() || !(squared_length > 0)) return;
  const double curvature = null_fit_.duals.dots(metric_->ball_part(direction)).squaredNorm() / squared_length;
  eliminated_ = std::max(eliminated_, curvature);
}

double Subspace::rounding() const {
  if (!hessian_.factored()) return 0;
  // A few units for the model's own arithmetic, and the random walk of a sum over the data.
  const double units = 4 + std::sqrt(static_cast<double>(ivanov::size(hessian_.factors->range))) / 8;
  return units * epsilon * std::sqrt(eliminated_ + (low_rank_ ? highest_ : triangle_.squaredNorm()));
}

const Spectrum& Subspace::spectrum() {
  if (!spectrum_) {
    spectrum_ = hessian_.factored() ? spectrum_of_square(comm(), triangle_)
                                    : spectrum_of(comm(), pulled_.topRows(applied_));
  }
  return *spectrum_;
}

// Without factors, nothing is known of A within the frontier, and that block is left at zero.
Spectrum Subspace::approximation() const {
  if (hessian_.factored()) return spectrum_of_square(comm(), pulled_.transpose());
  Matrix known = resized(pulled_, size(), size());
  known.topRows(applied_) = pulled_.transpose();
  return spectrum_of(comm(), known);
}

Coordinates Subspace::surprise() const {
  if (hessian_.factored()) {
    if (pulled_.cols() == last_rank_) return Coordinates::Zero(size());
    return pulled_.col(last_rank_) * triangle_(last_rank_, applied_ - 1);
  }
  Coordinates image = pulled_.col(applied_ - 1);
  image.head(applied_ - 1).setZero();
  return image;
}

Coordinates Subspace::image_of(const Coordinates& vector) const {
  return pulled_ * (hessian_.factored() ? triangle_ * vector.head(applied_) : vector.head(applied_).eval());
}

Ref<Vec> Subspace::weighted(Vec z) const {
  Ref<Vec> out = duplicate(z);
  hessian_.factors->weight(z, out);
  return out;
}

Ref<Vec> Subspace::tangent(const Coordinates& vector) const {
  return images_->expanded(triangle_ * vector.head(applied_));
}

Coordinates Subspace::pull_back(Vec z) const { return triangle_.transpose() * images_->dots(z); }

Ref<Vec> Subspace::explained(Vec z) const {
  const Coordinates free = null_fit_.images->dots(z);
  const Coordinates along = images_->dots(z);
  if (low_rank_)
    return low_rank_->columns.expanded((Coordinates(free.size() + along.size()) << free, along).finished());
  Ref<Vec> part = copy_of(metric_->ball_image(basis_.expanded(pulled_ * along)));
  null_fit_.duals.accumulate(1, free, part);
  return part;
}

Coordinates Subspace::absorb(Vec vector, double negligible) {
  // Cancellation brings back a part along the null space, so each pass projects again.
  null_fit_.project(vector);
  const auto image = [this](Vec v) {
    null_fit_.project(v);
    return metric_->ball_image(v);
  };
  // The metric is refused only if a negative square is not the rounding error of a large free part.
  Coordinates coordinates =
      basis_.absorb(vector, image, negligible, capacity_, [&] { metric_->ball_squared_norm(vector); });
  if (pulled_.rows() == size()) return coordinates;
  pulled_ = resized(pulled_, size(), pulled_.cols());
  for (const auto& each : tracked()) *each = resized(*each, size());
  return coordinates;
}

Coordinates Subspace::add(Vec vector, double negligible) {
  const bool free = !null_fit_.empty() && metric_->ball_squared_norm(vector) == 0;
  return free ? Coordinates::Zero(size()) : absorb(copy_of(vector), negligible);
}

Coordinates Subspace::absorb_image(Vec image, double negligible) {
  Ref<Vec> dual;
  const Index most = std::min<Index>(image_capacity_, ivanov::size(image));
  return images_->absorb(
      image, [&](Vec z) { return (dual = weighted(z)).get(); }, negligible, most);
}

Ref<Vec> Subspace::last_dual() const {
  Ref<Vec> dual = duplicate(like_);
  hessian_.factors->backward(weighted(images_->vector(images_->count() - 1)), dual);
  null_fit_.project_dual(dual);
  return dual;
}

Reflection Subspace::turn_frontier(const Coordinates& direction) {
  const Index others = direction.size() - applied_ - 1;
  if (direction.tail(others).norm() == 0) return {};
  Coordinates normal = direction;
  normal.head(applied_).setZero();
  normal.stableNormalize();
  normal[applied_] += std::copysign(1.0, normal[applied_]);
  Reflection reflection{normal.normalized()};

  const Ref<Vec> along = basis_.expanded(reflection.normal);
  for (Index j = applied_; j < normal.size(); ++j) basis_.add(j, -2 * reflection.normal[j], along);
  reflection.apply(pulled_);
  for (const auto& vector : tracked()) reflection.apply(*vector);
  return reflection;
}

// The product lies mostly along the columns from `first` on. Taking those out before the metric solve is
// Lanczos's recurrence, and makes the solve's error relative to what is new.
Coordinates Subspace::absorb_product(Vec product, Index first) {
  const Coordinates known = basis_.dots(hessian_.solved ? metric_->ball_image(product) : product, first);
  if (!known.allFinite()) throw NotFinite("a product holds NaN or Inf");
  Ref<Vec> rest = product;
  if (solves_metric()) {
    check(VecAXPY(product, -1, metric_->ball_image(basis_.expanded(known))));
    rest = metric_->solved(product, hessian_.metric_tolerance);
  } else {
    basis_.accumulate(-1, known, rest);
  }
  Coordinates more = absorb(rest, epsilon * known.norm());
  // Along the columns that were taken out, it holds only the solve's error.
  if (solves_metric()) more.segment(first, known.size() - first).setZero();
  return resized(known, size()) + more;
}

void Subspace::apply_whole(Vec direction) {
  const Ref<Vec> product = duplicate(direction);
  hessian_.product(direction, product);
  if (!hessian_.solved) null_fit_.project_dual(product);
  if (hessian_.tangent) append(triangle_, absorb_image(copy_of(hessian_.tangent), 0));
  // By symmetry, only columns whose own images reach the new one take part. But those images have the errors
  // of any metric solves, which in V^T A V would read as negative curvature.
  Index first = 0;
  while (!solves_metric() && first < applied_ && pulled_(applied_, first) == 0) ++first;
  Coordinates image = absorb_product(product, first);
  // Inexact products make V^T A V slightly unsymmetric.
  if (!solves_metric()) image.head(applied_) = (image.head(applied_) + pulled_.row(applied_).transpose()) / 2;
  pulled_.row(applied_) = image.head(applied_);
  append(pulled_, image);
}

void Subspace::apply_factors(Vec direction) {
  const Ref<Vec> image = duplicate(hessian_.factors->range);
  hessian_.factors->forward(direction, image);
  last_rank_ = pulled_.cols();
  const Coordinates column = absorb_image(image, 0);
  if (column.size() > pulled_.cols()) {
    Coordinates pulled = absorb_product(last_dual(), applied_);
    pulled.head(applied_).setZero();
    append(pulled_, pulled);
  }
  append(triangle_, column);
  // On the applied columns J^T is R^T, however inexact the products.
  pulled_.row(applied_) = column;
}

Reflection Subspace::grow(const Coordinates& direction) {
  // A product that throws leaves the parts out of step.
  const long key = std::exchange(hessian_.key, 0);
  Reflection reflection = turn_frontier(direction);
  const Ref<Vec> next = basis_.vector(applied_);
  note_elimination(next, 1);
  hessian_.factored() ? apply_factors(next) : apply_whole(next);
  ++applied_;
  ++products_;
  spectrum_.reset();
  hessian_.key = key;
  return reflection;
}

void Subspace::restart(const std::vector<Coordinates>& kept) {
  if (outgrows()) return;
  const auto extend = [](Matrix& columns, const Coordinates& vector) {
    extend_orthonormal(columns, vector, 8 * epsilon * vector.norm());
  };
  // Ritz vectors need the whole old frontier, and each kept vector widens it. Once it has grown wide, a
  // restart keeps the lowest Ritz vector alone, which narrows it again.
  const Index frontier = size() - applied_;
  const Index spare = capacity_ * 5 / 8 - frontier - 2 * static_cast<Index>(kept.size()) - 2;
  const Index ritz_count =
      std::min(applied_, frontier > std::max<Index>(4, capacity_ / 8) ? 1 : std::max<Index>(spare, 1));
  const Index lowest_count = std::min(ritz_count, std::max<Index>(1, ritz_count / 3));
  Matrix applied(applied_, ritz_count);
  applied << spectrum().vectors.leftCols(lowest_count),
      spectrum().vectors.rightCols(ritz_count - lowest_count);
  for (const Coordinates& vector : kept) extend(applied, vector.head(applied_));

  // Each kept product is a combination of the present ones. With factors, those must be orthonormal.
  Matrix left(triangle_.rows(), 0);
  Index of_ritz_vectors = ritz_count > 1 ? ritz_count : 0;
  if (hessian_.factors) {
    const Matrix images = product(triangle_, applied);
    for (Index j = 0; j < images.cols(); ++j) {
      extend_orthonormal(left, images.col(j), 8 * epsilon * triangle_.norm());
      if (hessian_.factored() && ritz_count > 1 && j < ritz_count) of_ritz_vectors = left.cols();
    }
    images_->transform(left);
    triangle_ = cross(left, images);
  }
  const Matrix pulled = product(pulled_, hessian_.factored() ? left : applied);
  Matrix columns = resized(applied, size(), applied.cols());
  for (Index j = applied_; j < size() && ritz_count > 1; ++j) append(columns, Coordinates::Unit(size(), j));
  for (Index j = of_ritz_vectors; j < pulled.cols(); ++j) extend(columns, pulled.col(j));
  for (const auto& vector : tracked()) extend(columns, *vector);

  basis_.transform(columns);
  applied_ = applied.cols();
  pulled_ = cross(columns, pulled);
  for (const auto& vector : tracked()) *vector = columns.transpose() * *vector;
  spectrum_.reset();
  ++restarts_;
}

}  // namespace ivanov
