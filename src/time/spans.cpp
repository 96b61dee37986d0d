#include "time/spans.hpp"

#include <cmath>
#include <vector>

namespace ivanov {
namespace {

/// What the recycled basis lacks of a sweep matters from this share of its size on.
constexpr double least_error = 1e-2;

}  // namespace

Spans::Spans(Vec like, int sources, Index capacity, Space* space)
    : comm_(comm_of(like)), capacity_(capacity), space_(space) {
  for (int source = 0; source < sources; ++source) spans_.push_back({Block(like), Block(like), {}});
}

void Spans::empty(Span& span) {
  if (space_ && span.use.trace() > 0) {
    const Spectrum uses = spectrum_of(comm_, span.use);
    const Index count = (uses.values.array() > least_error * least_error * uses.radius()).count();
    const Matrix weights = uses.vectors.rightCols(count) * uses.values.tail(count).cwiseSqrt().asDiagonal();
    span.sides.transform(weights);
    span.solutions.transform(weights);
    const double square = span.solutions.dots(span.solutions).trace();
    space_->subtract_guesses(span.sides, span.solutions, kind_, transpose_);
    square_ += square;
    missed_square_ += span.solutions.dots(span.solutions).trace();
    for (Index j = 0; j < count; ++j) span.solutions.scale(j, 1 / std::sqrt(square));
    space_->learn(span.solutions, least_error);
  }
  span.sides.resize(0);
  span.solutions.resize(0);
  span.use = Matrix();
}

void Spans::finish() {
  for (Span& span : spans_) empty(span);
}

bool Spans::solve(Operator& solver, int kind, const Batch& batch) {
  if (kind != kind_) finish();
  kind_ = kind;
  transpose_ = batch.transpose;
  Batch needed{{}, {}, {}, batch.purpose, batch.transpose, batch.accuracy};
  std::vector<Coordinates> coordinates;
  for (std::size_t j = 0; j < batch.sources.size(); ++j) {
    Span& span = spans_[batch.sources[j]];
    Vec side = batch.right_sides[j];
    solver.balance(batch, j);
    const double length = norm(side);
    if (!std::isfinite(length)) return solver.solve(batch);
    if (span.sides.count() == capacity_) empty(span);
    coordinates.push_back(span.sides.absorb(
        side, [](Vec vector) { return vector; }, batch.accuracy * length, capacity_));
    if (span.sides.count() == span.solutions.count()) continue;
    span.sides.get(span.sides.count() - 1, side);
    check(VecZeroEntries(batch.solutions[j]));
    needed.sources.push_back(batch.sources[j]);
    needed.right_sides.push_back(side);
    needed.solutions.push_back(batch.solutions[j]);
  }
  if (!needed.sources.empty() && !solver.solve(needed)) return false;
  for (std::size_t j = 0; j < batch.sources.size(); ++j) {
    Span& span = spans_[batch.sources[j]];
    if (span.sides.count() > span.solutions.count()) span.solutions.append(batch.solutions[j]);
    span.solutions.expand(coordinates[j], WriteView(batch.solutions[j]).begin());
    span.use = resized(span.use, coordinates[j].size(), coordinates[j].size());
    span.use.noalias() += coordinates[j] * coordinates[j].transpose();
  }
  return true;
}

}  // namespace ivanov
