#include "time/responses.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "petsc/ensemble.hpp"
#include "petsc/matrices.hpp"
#include "time/projected.hpp"

namespace ivanov {
namespace {

/// z^k falls to 1/e over this share of the steps.
constexpr double memory_share = 0.25;
// So many moments of the transfer function about z are matched, as far as there is room.
constexpr Index fewest_moments = 2;
constexpr Index most_moments = 6;
/// The basis needs no more digits than this.
constexpr double accuracy = 1e-4;

/// With the matrices of the middle step.
Ref<Mat> transform_of(const Sweeps& sweeps, const std::vector<Mat>& matrices, int kind) {
  const double z = 1 / (1 + 1 / (memory_share * sweeps.readings.last_step()));
  Ref<Mat> sum = alike(matrices[kind]);
  for (int lag = 1; lag <= sweeps.steps.history(); ++lag)
    check(MatAXPY(sum, std::pow(z, lag), matrices[lag * sweeps.steps.kinds() + kind],
                  DIFFERENT_NONZERO_PATTERN));
  share_null_spaces(matrices[kind], sum);
  return sum;
}

/// The rows of the observation, or if there are more than `count`, random combinations of them.
Block sensor_loads(Mat observation, Index count, Vec like) {
  const Ref<Vec> sensed = range_vector(observation);
  const Ref<Vec> load = duplicate(like);
  Block loads(like);
  for (Index j = 0; j < count; ++j) {
    check(VecZeroEntries(sensed));
    count < size(sensed) ? fill_normal(sensed, 0x7e50 + j)
                         : add_to_entry(sensed, static_cast<PetscInt>(j), 1);
    check(MatMultTranspose(observation, sensed, load));
    loads.append(load);
  }
  return loads;
}

}  // namespace

void add_responses(Sweeps& sweeps, Space& space, Index most) {
  const Transient& pde = sweeps.pde;
  const Index count = std::min<Index>(size(range_vector(pde.observation)), most / fewest_moments);
  if (count == 0 || !sweeps.stepper.copies_matrices()) return;
  const std::vector<Mat> matrices = matrices_of_steps(sweeps);
  const int kind = sweeps.steps.kind((sweeps.readings.last_step() + 1) / 2);
  const Index moments = std::min(most / count, most_moments);
  Pde steady = sweeps.stepper.steady();
  steady.matrix = transform_of(sweeps, matrices, kind);
  steady.symmetric = asymmetry(steady.matrix) <= symmetric_enough;
  steady.state_jacobian = [](const PdePoint&, Mat) {};
  Operator solver(steady, {0}, steady.matrix, sweeps.record, static_cast<int>(count * moments));
  solver.linearise([](int) { return PdePoint{}; });

  const Ref<Vec> side = duplicate(sweeps.stepper.like());
  const Ref<Vec> solution = duplicate(side);
  Block loads = sensor_loads(pde.observation, count, side);
  Block sides(side);
  Block solutions(side);
  // Each group of an ensemble takes some sensors, and hears of the others' responses.
  const Team* team = team_of(comm_of(side.get()));
  for (Index moment = 0; moment < moments; ++moment) {
    for (Index j = team ? team->group : 0; j < count; j += team ? team->groups : 1) {
      loads.get(j, side);
      if (!solver.solve({{0}, {side}, {solution}, Batch::Purpose::product, true, accuracy}))
        return sweeps.record.failure.clear();
      if (const double length = norm(solution); length > 0) check(VecScale(solution, 1 / length));
      solutions.append(solution);
      check(MatMultTranspose(matrices[kind], solution, side));
      sides.append(side);
      check(MatMultTranspose(matrices[sweeps.steps.kinds() + kind], solution, side));
      loads.set(j, side);
    }
    space.subtract_guesses(sides, solutions, kind, true);
    space.learn(solutions, accuracy);
    sides.resize(0);
    solutions.resize(0);
  }
}

}  // namespace ivanov
