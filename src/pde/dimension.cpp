#include "pde/dimension.hpp"

#include <cmath>

#include "petsc/matrices.hpp"

namespace ivanov {

// Twice as many products spread a unit vector over about six times as many entries, and on a plane mesh over
// at most four.
bool is_solid(Mat matrix, Vec state) {
  constexpr int products = 3;
  const Ref<Vec> random = duplicate(state);
  fill_normal(random, 44);
  // The row of a boundary condition may have only its diagonal.
  const auto size_if_coupled = [](double u, double v, double image, double row_sum) {
    return std::abs(image - v * row_sum) > 1e-8 * std::abs(image) ? std::abs(u) : 0;
  };
  const Ref<Vec> sizes =
      entrywise(size_if_coupled, state, random, times(matrix, random), times(matrix, ones_like(state)));
  PetscInt peak = 0;
  double largest = 0;
  check(VecMax(sizes, &peak, &largest));
  if (!(largest > 0)) return false;
  Ref<Vec> reached = duplicate(state);
  add_to_entry(reached, peak, 1);
  const auto spread = [&] {
    for (int i = 0; i < products; ++i) reached = times(matrix, scaled(1 / norm(reached), reached));
    return sum(entrywise([](double entry) { return entry != 0; }, reached));
  };
  const double near = spread();
  return spread() > 5 * near;
}

}  // namespace ivanov
