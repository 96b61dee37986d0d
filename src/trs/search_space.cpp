#include "trs/search_space.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ivanov {

void SearchSpace::follow(const LowRank& whole) {
  const bool same = std::exchange(whole_, &whole) == &whole && version_ == whole.version;
  version_ = whole.version;
  if (entries_.mask()) {
    if (!same) rows_.columns.resize(0);
    entries_.extend(rows_.columns, whole.columns);
    rows_.signs = whole.signs;
    rows_.free = whole.free;
  }
  const Block& columns = matrix().columns;
  if (!same) images_ = columns.dots(directions_);
  const Index known = images_.rows();
  images_ = resized(images_, columns.count(), directions_.count());
  for (Index i = known; i < images_.rows(); ++i) images_.row(i) = directions_.dots(columns.vector(i));
}

void SearchSpace::move_to(const WorkingSet& entries) {
  SearchSpace next(entries);
  rows_.columns.release();
  next.follow(*whole_);
  next.add(directions_.count(),
           [&](Index j) { return entries.part_of(entries_.spread(directions_.vector(j))); });
  *this = std::move(next);
}

void SearchSpace::add(Vec direction) {
  const double length = norm(direction);
  if (!(length > 0)) return;
  directions_.append(direction, 1 / length);
  append(gram_, directions_.dots(entries_.normal(direction)) / length);
  gram_.row(gram_.rows() - 1) = gram_.col(gram_.cols() - 1).transpose().eval();
  append(images_, matrix().columns.dots(direction) / length);
}

void SearchSpace::add(Index count, const std::function<Ref<Vec>(Index)>& direction) {
  for (Index j = 0; j < count; ++j) {
    const Ref<Vec> next = direction(j);
    if (const double length = norm(next); length > 0) directions_.append(next, 1 / length);
  }
  measure();
}

void SearchSpace::restrict_to(Vec mask) {
  directions_.mask(mask);
  measure();
}

void SearchSpace::measure() {
  images_ = matrix().columns.dots(directions_);
  if (entries_.metric().identity()) return void(gram_ = directions_.dots(directions_));
  Block duals(entries_.like());
  for (Index j = 0; j < directions_.count(); ++j) duals.append(entries_.normal(directions_.vector(j)));
  gram_ = duals.dots(directions_);
}

Index SearchSpace::shrink(Index least, Index most, double stiff, double highest) {
  const Spectrum ritz = modes(highest).spectrum;
  const Index count = std::clamp((ritz.values.array() > stiff).count(), least, most);
  const Matrix kept = ritz.vectors.rightCols(std::min(count, ritz.vectors.cols()));
  directions_.transform(kept);
  gram_ = cross(kept, product(gram_, kept));
  images_ = product(images_, kept);
  return count;
}

// For a seminorm, M plus the null space's part of B / highest is a norm. In a basis that is orthonormal for
// it, the eigenvectors of that part separate what the ball holds from what it leaves free.
SearchSpace::Modes SearchSpace::modes(double highest) const {
  MPI_Comm comm = comm_of(entries_.like());
  const Matrix along_null = images_.topRows(whole_->free) / std::sqrt(highest);
  Matrix basis = orthonormaliser(gram_ + cross(along_null, along_null));
  Modes modes{{}, Matrix(gram_.rows(), 0)};
  if (whole_->free > 0) {
    const Spectrum shares = spectrum_of_square(comm, product(along_null, basis));
    const Index held = (shares.values.array() < 1 - 1e-8).count();
    basis = product(basis, shares.vectors);
    modes.free = basis.rightCols(basis.cols() - held) / std::sqrt(highest);
    basis =
        (basis.leftCols(held) * (1 - shares.values.head(held).array()).sqrt().inverse().matrix().asDiagonal())
            .eval();
  }
  const Matrix factor = product(images_, basis);
  modes.spectrum = (whole_->signs.array() > 0).all()
                       ? spectrum_of_square(comm, factor)
                       : spectrum_of(comm, cross(factor, whole_->signs.asDiagonal() * factor));
  modes.spectrum.vectors = product(basis, modes.spectrum.vectors);
  return modes;
}

}  // namespace ivanov
