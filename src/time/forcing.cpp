#include "time/forcing.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "model/taylor.hpp"

namespace ivanov {
namespace {

/// The modes hold each step's states to this share. B may take differences of them, which lose digits.
constexpr double mode_accuracy = 1e-4;
/// So many vectors meet W at once, which makes the passes over it products of matrices.
constexpr Index panel = 50;

}  // namespace

Forcing::Forcing(Sweeps& sweeps, Index capacity) : sweeps_(sweeps) {
  bool found = sweeps.pde.parameter_product && sweeps.trajectory.keeps_all() && vanishes_without_states();
  for (int source = 0; source < sweeps.pde.sources; ++source) {
    for (int kind = 0; found && kind < sweeps.steps.kinds(); ++kind)
      found = find_modes(source, kind, capacity / sweeps.steps.kinds());
  }
  if (!found) modes_.clear();
}

bool Forcing::vanishes_without_states() {
  const Ref<Vec> v = random_direction(sweeps_.stepper.x(), 36);
  const Ref<Vec> image = duplicate(sweeps_.stepper.like());
  const States zeros(sweeps_.pde.sources, duplicate(image));
  for (int step = 1; step <= sweeps_.readings.last_step(); ++step) {
    for (int source = 0; source < sweeps_.pde.sources; ++source) {
      sweeps_.forcing(sweeps_.steps.point(step, source, {zeros, zeros, zeros}, sweeps_.stepper.x()), v,
                      image);
      if (norm(image) != 0) return false;
    }
  }
  return true;
}

bool Forcing::find_modes(int source, int kind, Index capacity) {
  const int parts = sweeps_.steps.history() + 1;
  const PetscInt rows = local_size(sweeps_.stepper.like());
  const Ref<Vec> stacked = make_local_vector(comm_of(sweeps_.stepper.like()), parts * rows);
  const Index columns = static_cast<Index>(sweeps_.readings.last_step()) * sweeps_.pde.sources;
  Block basis(stacked);
  Matrix weights = Matrix::Zero(capacity, columns);
  Coordinates lengths = Coordinates::Ones(columns);
  const bool fits = sweeps_.trajectory.forward([&](int step, const Window& states) {
    if (sweeps_.steps.kind(step) != kind) return true;
    for (int lag = 0; lag < parts; ++lag)
      std::copy_n(ReadView(states[lag][source]).begin(), rows, WriteView(stacked).begin() + lag * rows);
    const Index column = static_cast<Index>(step - 1) * sweeps_.pde.sources + source;
    if (const double length = norm(stacked); length > 0)
      check(VecScale(stacked, 1 / (lengths[column] = length)));
    const Coordinates own = basis.absorb(
        stacked, [](Vec vector) { return vector; }, mode_accuracy, capacity);
    weights.col(column).head(own.size()) = own;
    return basis.count() < capacity;
  });
  if (!fits || basis.count() == 0) return fits;
  weights.conservativeResize(basis.count(), columns);
  const Spectrum uses = spectrum_of(comm_of(stacked.get()), product(weights, weights.transpose()));
  const Matrix kept = uses.vectors.rightCols((uses.values.array() > mode_accuracy * mode_accuracy).count());
  basis.transform(kept);
  const auto first = static_cast<Index>(modes_.size());
  weights_ = resized(weights_, first + kept.cols(), columns);
  weights_.bottomRows(kept.cols()) = cross(kept, weights) * lengths.asDiagonal();
  for (Index j = 0; j < kept.cols(); ++j) {
    Mode& mode = modes_.emplace_back(Mode{source, sweeps_.steps.first_of(kind), {}});
    for (int lag = 0; lag < parts; ++lag) {
      mode.states[lag] = duplicate(sweeps_.stepper.like());
      std::copy_n(basis.column(j) + static_cast<Index>(lag) * rows, rows,
                  WriteView(mode.states[lag]).begin());
    }
  }
  return true;
}

bool Forcing::visit(bool backward, const std::function<void(Index, const StepPoint&)>& work) {
  const int sources = sweeps_.pde.sources;
  if (modes_.empty()) {
    return sweeps_.in_order(backward, [&](int step) {
      for (int count = 0; count < sources; ++count) {
        const int source = backward ? sources - 1 - count : count;
        work(static_cast<Index>(step - 1) * sources + source, sweeps_.stepper.at(source));
      }
      return true;
    });
  }
  for (std::size_t count = 0; count < modes_.size(); ++count) {
    const std::size_t number = backward ? modes_.size() - 1 - count : count;
    const auto& [source, step, own] = modes_[number];
    const Window states = {States(sources, own[0]), States(sources, own[1]), States(sources, own[2])};
    work(static_cast<Index>(number), sweeps_.steps.point(step, source, states, sweeps_.stepper.x()));
  }
  return true;
}

bool Forcing::project(const RoundedBlock& basis, Vec v, Matrix& coordinates) {
  const Index columns = static_cast<Index>(sweeps_.readings.last_step()) * sweeps_.pde.sources;
  coordinates = Matrix::Zero(basis.count(), modes_.empty() ? columns : weights_.rows());
  if (!sweeps_.pde.parameter_product) return true;
  const Ref<Vec> side = duplicate(sweeps_.stepper.like());
  Block sides(side);
  const bool visited = visit(false, [&](Index column, const StepPoint& at) {
    sweeps_.forcing(at, v, side);
    sides.append(side);
    if (sides.count() < panel && column + 1 < coordinates.cols()) return;
    coordinates.middleCols(column + 1 - sides.count(), sides.count()) = basis.local_dots(sides);
    sides.resize(0);
  });
  if (!modes_.empty()) coordinates = product(coordinates, weights_);
  return visited;
}

bool Forcing::add_transpose(const RoundedBlock& basis, const Matrix& coordinates, Vec out) {
  if (!sweeps_.pde.parameter_transpose) return true;
  const Matrix columns = modes_.empty() ? coordinates : product(coordinates, weights_.transpose());
  const Ref<Vec> adjoint = duplicate(sweeps_.stepper.like());
  Block adjoints(adjoint);
  Index first = columns.cols();
  return visit(true, [&](Index column, const StepPoint& at) {
    if (column < first) {
      first = std::max<Index>(0, column + 1 - panel);
      basis.expand(columns.middleCols(first, column + 1 - first), adjoints);
    }
    adjoints.get(column - first, adjoint);
    sweeps_.add_gradient(at, adjoint, out);
  });
}

}  // namespace ivanov
