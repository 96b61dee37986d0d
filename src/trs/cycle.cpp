#include "trs/cycle.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>

#include "petsc/database.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

Cycle::Cycle(Cache& cache, MPI_Comm comm, const std::string& prefix)
    : cache_(cache),
      start_(make_vector(PETSC_COMM_SELF, cache.capacity() + 1)),
      solver_(start_, [this](Vec in, Vec out) { multiply(in, out); }) {
  check(EPSSetTolerances(solver_.eps(), 1e-14, 1));
  solver_.read_options(prefix, rank_in(comm) != 0);
  fixed_length_ = is_set("-" + prefix + "ivanov_eps_ncv") || is_set("-" + prefix + "ivanov_eps_nev") ||
                  !has_type(solver_.eps(), EPSKRYLOVSCHUR);
}

void Cycle::multiply(Vec in, Vec out) {
  const ReadView argument(in);
  const double head = argument[0];
  Coordinates tail(argument.begin() + 1, argument.begin() + 1 + cache_.size());
  for (const Reflection& reflection : reflections_) reflection.apply(tail);
  if (norm(tail, cache_.applied()) > epsilon * norm(tail) && cache_.has_room() && !stop_()) {
    reflections_.push_back(cache_.grow(tail));
    reflections_.back().apply(tail);
    reflections_.back().apply(border_);
  }
  Coordinates image = cache_.image_of(tail);
  add_scaled(image, damping_, tail);
  add_scaled(image, -head, border_);
  std::for_each(reflections_.rbegin(), reflections_.rend(),
                [&](const Reflection& turn) { turn.apply(image); });

  const WriteView result(out);
  image.resize(result.size() - 1);
  result[0] = (corner_ * head - dot(border_, tail)) / scale_;
  for (std::size_t i = 0; i < image.size(); ++i) result[static_cast<PetscInt>(i) + 1] = image[i] / scale_;
}

void Cycle::run(Bordered matrix, const Coordinates& residual, int products,
                const std::function<bool()>& stop) {
  // Scale x and D(t) to about length one.
  const double radius = norm(matrix.point) > 0 ? norm(matrix.point) : 1;
  matrix.point = scaled(1 / radius, matrix.point);
  border_ = scaled(1 / radius, matrix.border);
  corner_ = dot(border_, matrix.point) - matrix.multiplier;
  damping_ = matrix.damping;
  scale_ = norm(border_) + std::abs(matrix.multiplier) + norm(residual) / radius;
  reflections_.clear();
  stop_ = stop;
  {
    const WriteView start(start_);
    std::fill(start.begin(), start.end(), 0.0);
    start[0] = 1;
    std::copy(matrix.point.begin(), matrix.point.end(), start.begin() + 1);
  }
  if (!fixed_length_) {
    // The first vector of a cycle is cached, so it costs no product.
    const int length = std::min(products, cache_.capacity()) + 1;
    check(EPSSetDimensions(solver_.eps(), 1, length, length));
  }
  solver_.solve(start_);
  // SLEPc sees a breakdown where the residual is below rounding error in D(t).
  if (reflections_.empty()) cache_.grow(residual);
}

}  // namespace ivanov
