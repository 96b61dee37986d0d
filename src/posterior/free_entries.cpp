#include "posterior/free_entries.hpp"

#include <cmath>
#include <vector>

#include "ball/free_directions.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

std::vector<Ref<Vec>> vanishing_directions(const Block& free, Vec others) {
  Block held = free;
  held.mask(others);
  const Spectrum squares = spectrum_of(comm_of(others), held.dots(held));
  std::vector<Ref<Vec>> directions;
  for (Index j = 0; j < free.count() && squares.values[j] <= 100 * epsilon; ++j) {
    const Ref<Vec> direction = free.expanded(squares.vectors.col(j));
    directions.push_back(displaced(direction, -1, masked(direction, others)));
  }
  return directions;
}

}  // namespace

Metric restricted(const Metric& metric, InnerProduct& whole, Vec mask) {
  if (whole.diagonal()) return metric;
  const Ref<Vec> kept = mask;
  const Ref<Vec> others = entrywise([](double keep) { return 1 - keep; }, mask);
  const Ref<Vec> random = duplicate(mask);
  fill_normal(random, 6);
  const double typical = whole.ball_squared_norm(random) / dot(random, random);
  Metric part;
  if (const Ref<Mat> entries = entries_of(metric.matrix)) {
    part.matrix = sparse_copy(entries);
    const std::vector<PetscInt> rows = zeros_of(mask);
    check(MatSetOption(part.matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    check(MatZeroRowsColumns(part.matrix, static_cast<PetscInt>(rows.size()), rows.data(), 0, nullptr,
                             nullptr));
    check(MatAXPY(part.matrix, typical, diagonal_matrix(others), DIFFERENT_NONZERO_PATTERN));
  } else {
    part.matrix = shell_matrix(mask, mask, [=, &whole](Vec in, Vec out) {
      check(VecWAXPY(out, typical, masked(in, others), masked(whole.ball_image(masked(in, kept)), kept)));
    });
    part.solver = conjugate_gradients(part.matrix, 1e-10);
    precondition_by(part.solver, mask, [=, &whole](Vec in, Vec out) {
      check(VecWAXPY(out, 1 / typical, masked(in, others), masked(whole.solved(masked(in, kept)), kept)));
    });
  }
  if (metric.root) {
    part.root = [=, root = metric.root](Vec in, Vec out) {
      root(in, out);
      check(VecPointwiseMult(out, out, kept));
    };
  }
  if (whole.null_space().empty()) return part;
  const std::vector<Ref<Vec>> free = vanishing_directions(whole.null_space().columns(), others);
  if (!free.empty()) set_null_space(part.matrix, free);
  return part;
}

Hessian restricted(Hessian hessian, const Ref<Vec>& mask) {
  const auto wrap = [&](Product& product, bool before, bool after) {
    product = [=, plain = product](Vec in, Vec out) {
      plain(before ? masked(in, mask).get() : in, out);
      if (after) check(VecPointwiseMult(out, out, mask));
    };
  };
  wrap(hessian.product, true, true);
  if (hessian.factors) wrap(hessian.factors->forward, true, false);
  if (hessian.factors) wrap(hessian.factors->backward, false, true);
  return hessian;
}

}  // namespace ivanov
