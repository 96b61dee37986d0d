#include "time/projected.hpp"

#include <algorithm>
#include <functional>
#include <vector>

#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// Neighbouring steps use the basis alike, so about this many stand for all.
constexpr int noted_steps = 8;

/// Goes to a step whose matrices are wanted. They do not depend on the states.
void enter(Sweeps& sweeps, int step) {
  const States any(sweeps.pde.sources, sweeps.stepper.like());
  sweeps.stepper.enter(step, {any, any, any});
}

/// Calls work(step, source, matrix) for each matrix that acts on the initial state.
void for_first_steps(Sweeps& sweeps, const std::function<void(int, int, Mat)>& work) {
  for (int step = 1; step <= std::min(sweeps.steps.history(), sweeps.readings.last_step()); ++step) {
    enter(sweeps, step);
    for (int source = 0; source < sweeps.pde.sources; ++source) {
      for (int lag = step; lag <= sweeps.steps.history(); ++lag)
        work(step, source, sweeps.stepper.jacobian(source, lag));
    }
  }
}

/// Replaces the projected loads of all steps by the coordinates of the solutions.
void recur(const Sweeps& sweeps, Space& space, Matrix& columns, bool transpose) {
  const Index sources = sweeps.pde.sources;
  const int last = sweeps.readings.last_step();
  for (int count = 1; count <= last; ++count) {
    const int step = transpose ? last + 1 - count : count;
    Matrix own = -columns.middleCols((step - 1) * sources, sources);
    for (int lag = 1; lag <= std::min(sweeps.steps.history(), count - 1); ++lag) {
      const int other = transpose ? step + lag : step - lag;
      const Matrix& matrix =
          space.projected(lag * sweeps.steps.kinds() + sweeps.steps.kind(std::max(step, other)));
      for (Index source = 0; source < sources; ++source) {
        const auto known = columns.col((other - 1) * sources + source);
        own.col(source) -= transpose ? Coordinates(matrix.transpose() * known) : Coordinates(matrix * known);
      }
    }
    space.solve_summed(own, std::vector<int>(sources, sweeps.steps.kind(step)), transpose);
    if (count % (last / noted_steps + 1) == 0) space.note_use(own);
    columns.middleCols((step - 1) * sources, sources) = own;
  }
}

}  // namespace

std::vector<Mat> matrices_of_steps(Sweeps& sweeps) {
  std::vector<Mat> matrices;
  for (int lag = 0; lag <= sweeps.steps.history(); ++lag) {
    for (int kind = 0; kind < sweeps.steps.kinds(); ++kind) {
      enter(sweeps, sweeps.steps.first_of(kind));
      matrices.push_back(sweeps.stepper.jacobian(0, lag));
    }
  }
  return matrices;
}

bool projected_tangent(Sweeps& sweeps, Space& space, Forcing& forcing, Vec v) {
  const int sources = sweeps.pde.sources;
  Matrix columns;
  if (!forcing.project(space.basis(), v, columns)) return false;
  States initial;
  for (int source = 0; source < sources; ++source) initial.push_back(sweeps.initial_tangent(source, v));
  if (sweeps.pde.initial_product) {
    Block load(sweeps.stepper.like());
    for_first_steps(sweeps, [&](int step, int source, Mat matrix) {
      load.assign({times(matrix, initial[source])});
      columns.col((step - 1) * sources + source) += space.basis().local_dots(load);
    });
  }
  add_over_ranks(comm_of(v), columns);
  recur(sweeps, space, columns, false);
  const Block& sensed = space.sensed(sweeps.pde.observation);
  std::vector<double> values(sensed.rows());
  for (int column = 0; column < columns.cols(); ++column) {
    if (!sweeps.readings.reads(column / sources + 1)) continue;
    sensed.expand(columns.col(column), values.data());
    sweeps.readings.add(column / sources + 1, column % sources, values.data());
  }
  return true;
}

bool projected_adjoint(Sweeps& sweeps, Space& space, Forcing& forcing, Vec out) {
  const int sources = sweeps.pde.sources;
  const Block& sensed = space.sensed(sweeps.pde.observation);
  Matrix columns = Matrix::Zero(space.size(), static_cast<Index>(sweeps.readings.last_step()) * sources);
  for (int column = 0; column < columns.cols(); ++column) {
    if (sweeps.readings.reads(column / sources + 1))
      columns.col(column) = sensed.local_dots(sweeps.readings.spread(column / sources + 1, column % sources));
  }
  add_over_ranks(comm_of(out), columns);
  recur(sweeps, space, columns, true);
  check(VecZeroEntries(out));
  if (sweeps.pde.initial_transpose) {
    States initial(sources);
    for (Ref<Vec>& load : initial) load = duplicate(sweeps.stepper.like());
    Block adjoint(sweeps.stepper.like());
    for_first_steps(sweeps, [&](int step, int source, Mat matrix) {
      space.basis().expand(columns.col((step - 1) * sources + source), adjoint);
      check(MatMultTransposeAdd(matrix, adjoint.vector(0), initial[source], initial[source]));
    });
    for (int source = 0; source < sources; ++source)
      sweeps.add_initial_gradient(source, initial[source], out);
  }
  return forcing.add_transpose(space.basis(), columns, out);
}

}  // namespace ivanov
