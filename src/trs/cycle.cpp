#include "trs/cycle.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <utility>

#include "petsc/database.hpp"

namespace ivanov {

Cycle::Cycle(Subspace& subspace, const std::string& prefix)
    : subspace_(subspace),
      comm_(comm_of(subspace.metric().like())),
      start_(make_vector(PETSC_COMM_SELF, static_cast<PetscInt>(subspace.final_capacity()) + 1)),
      solver_(start_, [this](Vec in, Vec out) { multiply(in, out); }) {
  check(EPSSetTolerances(solver_.eps(), 1e-14, 1));
  solver_.read_options(prefix);
  fixed_length_ = is_set("-" + prefix + "ivanov_eps_ncv") || is_set("-" + prefix + "ivanov_eps_nev") ||
                  !has_type(solver_.eps(), EPSKRYLOVSCHUR);
}

Cycle::Order Cycle::send(Order order, Coordinates& direction) const {
  const Index size = subspace_.size();
  Coordinates message = resized(direction, size + 1);
  message[size] = static_cast<double>(order);
  MPI_Bcast(message.data(), static_cast<int>(size) + 1, MPI_DOUBLE, 0, comm_);
  direction = message.head(size);
  return static_cast<Order>(message[size]);
}

void Cycle::multiply(Vec in, Vec out) {
  const ReadView argument(in);
  const double head = argument[0];
  Coordinates tail = Eigen::Map<const Coordinates>(argument.begin() + 1, subspace_.size());
  for (const Reflection& reflection : reflections_) reflection.apply(tail);
  if (subspace_.frontier_norm(tail) > epsilon * tail.norm() && subspace_.has_room() && !stop_()) {
    send(Order::grow, tail);
    growing_ = true;
    reflections_.push_back(subspace_.grow(tail));
    growing_ = false;
    for (Coordinates* vector : {&tail, &border_})
      reflections_.back().apply(*vector = resized(*vector, subspace_.size()));
  }
  Coordinates image = subspace_.image_of(tail) + damping_ * tail - head * border_;
  std::for_each(reflections_.rbegin(), reflections_.rend(),
                [&](const Reflection& turn) { turn.apply(image); });

  const WriteView result(out);
  result[0] = (corner_ * head - border_.dot(tail)) / scale_;
  Eigen::Map<Coordinates>(result.begin() + 1, result.size() - 1) = resized(image, result.size() - 1) / scale_;
}

void Cycle::lead(Bordered matrix, const Coordinates& residual, Index products) {
  // Scale x and D(t) to about length one.
  const double radius = matrix.point.norm() > 0 ? matrix.point.norm() : 1;
  matrix.point /= radius;
  border_ = matrix.border / radius;
  corner_ = border_.dot(matrix.point) - matrix.multiplier;
  damping_ = matrix.damping;
  scale_ = border_.norm() + std::abs(matrix.multiplier) + residual.norm() / radius;
  reflections_.clear();
  growing_ = false;
  DeferredError error;
  error.guard([&] {
    {
      const WriteView start(start_);
      std::fill(start.begin(), start.end(), 0.0);
      start[0] = 1;
      std::copy(matrix.point.begin(), matrix.point.end(), start.begin() + 1);
    }
    // The first vector of a cycle lies in the subspace, so it costs no product.
    const auto length = static_cast<PetscInt>(std::min(products, subspace_.capacity())) + 1;
    if (!fixed_length_) check(EPSSetDimensions(solver_.eps(), 1, length, length));
    solver_.solve(start_);
  });
  if (growing_) error.rethrow();
  if (send(error.held() ? Order::fail : Order::end, matrix.point) == Order::fail)
    collectively(comm_, [&] { error.rethrow(); });
}

void Cycle::follow() {
  Coordinates direction;
  Order order = Order::grow;
  while ((order = send(order, direction)) == Order::grow) subspace_.grow(direction);
  if (order == Order::fail) collectively(comm_, [] {});
}

void Cycle::run(Bordered matrix, const Coordinates& residual, Index products,
                const std::function<bool()>& stop) {
  const long before = subspace_.products();
  ++count_;
  stop_ = stop;
  rank_in(comm_) == 0 ? lead(std::move(matrix), residual, products) : follow();
  // SLEPc sees a breakdown where the residual is below rounding error in D(t).
  if (subspace_.products() == before) subspace_.grow(residual);
}

}  // namespace ivanov
