// u_t = div(kappa exp(x) grad u) on the unit square with insulated sides, by TS, and its gradient by
// TSAdjoint.
#pragma once

#include <petscts.h>

#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <ivanov/ivanov.hpp>
#include <optional>
#include <utility>
#include <vector>

namespace heat {

using ivanov::check;
using ivanov::Ref;

struct Settings {
  PetscInt cells = 32;  ///< A side.
  double noise = 0.01;  ///< Relative to the data.
  std::uint64_t seed = 1;
};

/// The misfit of the readings at several times. A value takes a forward sweep, and a gradient an adjoint one.
class Sweeps {
 public:
  Sweeps(DM grid, Vec initial, Mat sensors)
      : grid_(grid),
        initial_(initial),
        sensors_(sensors),
        u_(ivanov::duplicate(initial)),
        adjoint_(ivanov::duplicate(initial)),
        gradient_(ivanov::duplicate(initial)) {
    check(DMCreateLocalVector(grid, local_x_.out()));
    check(DMCreateLocalVector(grid, local_u_.out()));
    check(DMCreateMatrix(grid, operator_.out()));
    check(DMCreateMatrix(grid, by_state_.out()));
    check(DMCreateMatrix(grid, by_coefficient_.out()));
    for (int time = 0; time < times; ++time) {
      check(MatCreateVecs(sensors, nullptr, data.emplace_back().out()));
      check(VecZeroEntries(data.back()));
      residuals.push_back(ivanov::duplicate(data.back()));
    }
    make_stepper();
  }
  Sweeps(const Sweeps&) = delete;
  Sweeps& operator=(const Sweeps&) = delete;

  double value(Vec x) {
    check(DMGlobalToLocal(grid_, x, INSERT_VALUES, local_x_));
    fill(operator_, [](double own, double other, double) { return std::pair(-(own + other), own + other); });
    check(VecCopy(initial_, u_));
    check(TSSetTime(stepper_, 0));
    check(TSSetStepNumber(stepper_, 0));
    check(TSSetTimeStep(stepper_, time_step));
    check(TSResetTrajectory(stepper_));
    check(TSSolve(stepper_, u_));
    ++forward;
    has_gradient_ = false;
    TSConvergedReason reason = TS_CONVERGED_ITERATING;
    check(TSGetConvergedReason(stepper_, &reason));
    if (reason < 0) return INFINITY;
    double sum = 0;
    for (Vec residual : residuals) {
      double squared = 0;
      check(VecDot(residual, residual, &squared));
      sum += squared / 2;
    }
    return sum;
  }

  /// At the latest x. The adjoint sweep uses the trajectory up, so its result is kept.
  void gradient(Vec out) {
    if (!std::exchange(has_gradient_, true)) {
      check(VecZeroEntries(adjoint_));
      check(VecZeroEntries(gradient_));
      check(TSAdjointSolve(stepper_));
      ++adjoint;
    }
    check(VecCopy(gradient_, out));
  }

  std::vector<Ref<Vec>> data;       ///< For each time.
  std::vector<Ref<Vec>> residuals;  ///< The latest readings, less the data.
  long forward = 0;
  long adjoint = 0;

 private:
  static constexpr int times = 4;
  static constexpr int steps_between = 4;
  static constexpr double time_step = 0.005;
  static constexpr double kappa = 0.1;

  /// `edge` takes half the conductances at a node and its neighbour, and the neighbour's excess of u. It
  /// returns what the edge adds to the node's row: on the diagonal, and at the neighbour.
  void fill(Mat matrix, const std::function<std::pair<double, double>(double, double, double)>& edge) {
    DMDALocalInfo at;
    check(DMDAGetLocalInfo(grid_, &at));
    const double half = kappa * std::pow(static_cast<double>(at.mx - 1), 2) / 2;
    const ivanov::ReadView x(local_x_);
    const ivanov::ReadView u(local_u_);
    const auto index = [&](const MatStencil& node) { return (node.j - at.gys) * at.gxm + node.i - at.gxs; };
    check(MatZeroEntries(matrix));
    for (PetscInt j = at.ys; j < at.ys + at.ym; ++j) {
      for (PetscInt i = at.xs; i < at.xs + at.xm; ++i) {
        for (const auto& [right, up] : {std::pair(-1, 0), {1, 0}, {0, -1}, {0, 1}}) {
          if (i + right < 0 || i + right == at.mx || j + up < 0 || j + up == at.my) continue;
          const MatStencil nodes[] = {{0, j, i, 0}, {0, j + up, i + right, 0}};
          const PetscInt own = index(nodes[0]);
          const PetscInt other = index(nodes[1]);
          const auto [first, second] =
              edge(half * std::exp(x[own]), half * std::exp(x[other]), u[other] - u[own]);
          const double entries[] = {first, second};
          check(MatSetValuesStencil(matrix, 1, nodes, 2, nodes, entries, ADD_VALUES));
        }
      }
    }
    ivanov::assemble(matrix);
  }

  /// The place of the readings that are taken after this step, if any are.
  static std::optional<int> reading_at(PetscInt step) {
    if (step <= 0 || step % steps_between != 0) return std::nullopt;
    return static_cast<int>(step / steps_between) - 1;
  }

  void make_stepper() {
    const auto slope = [](TS, PetscReal, Vec u, Vec out, void* self) {
      return MatMult(static_cast<Sweeps*>(self)->operator_, u, out);
    };
    const auto by_state = [](TS, PetscReal, Vec, Mat matrix, Mat, void* self) {
      return MatCopy(static_cast<Sweeps*>(self)->operator_, matrix, SAME_NONZERO_PATTERN);
    };
    const auto by_coefficient = [](TS, PetscReal, Vec u, Mat matrix, void* context) {
      Sweeps& self = *static_cast<Sweeps*>(context);
      const PetscErrorCode code = DMGlobalToLocal(self.grid_, u, INSERT_VALUES, self.local_u_);
      self.fill(matrix, [](double own, double other, double excess) {
        return std::pair(own * excess, other * excess);
      });
      return code;
    };
    const auto read = [](TS, PetscInt step, PetscReal, Vec u, void* context) {
      Sweeps& self = *static_cast<Sweeps*>(context);
      const auto time = reading_at(step);
      if (!time) return PetscErrorCode(0);
      const PetscErrorCode code = MatMult(self.sensors_, u, self.residuals[*time]);
      return code ? code : VecAXPY(self.residuals[*time], -1, self.data[*time]);
    };
    // Each reading enters the adjoint as the sweep passes its time.
    const auto inject = [](TS, PetscInt step, PetscReal, Vec, PetscInt, Vec* adjoint_state, Vec*,
                           void* context) {
      Sweeps& self = *static_cast<Sweeps*>(context);
      const auto time = reading_at(step);
      return time ? MatMultTransposeAdd(self.sensors_, self.residuals[*time], *adjoint_state, *adjoint_state)
                  : PetscErrorCode(0);
    };
    check(TSCreate(PetscObjectComm(reinterpret_cast<PetscObject>(grid_.get())), stepper_.out()));
    check(TSSetType(stepper_, TSBEULER));
    check(TSSetProblemType(stepper_, TS_LINEAR));
    check(TSSetSolution(stepper_, u_));
    check(TSSetRHSFunction(stepper_, nullptr, slope, this));
    check(TSSetRHSJacobian(stepper_, by_state_, by_state_, by_state, this));
    check(TSSetRHSJacobianP(stepper_, by_coefficient_, by_coefficient, this));
    check(TSSetMaxSteps(stepper_, PetscInt{times} * steps_between));
    check(TSSetExactFinalTime(stepper_, TS_EXACTFINALTIME_STEPOVER));
    check(TSSetErrorIfStepFails(stepper_, PETSC_FALSE));
    check(TSMonitorSet(stepper_, read, this, nullptr));
    check(TSAdjointMonitorSet(stepper_, inject, this, nullptr));
    costs_ = {adjoint_, gradient_};
    check(TSSetCostGradients(stepper_, 1, &costs_[0], &costs_[1]));
    check(TSSetSaveTrajectory(stepper_));
    TSTrajectory trajectory = nullptr;
    check(TSGetTrajectory(stepper_, &trajectory));
    check(TSTrajectorySetType(trajectory, stepper_, TSTRAJECTORYMEMORY));
    KSP solver = nullptr;
    check(TSGetKSP(stepper_, &solver));
    check(KSPSetTolerances(solver, 1e-12, 1e-300, 1e10, 1000));
    check(TSSetFromOptions(stepper_));
  }

  Ref<DM> grid_;
  Ref<Vec> initial_;
  Ref<Mat> sensors_;
  Ref<Vec> u_, adjoint_, gradient_, local_x_, local_u_;
  Ref<Mat> operator_, by_state_, by_coefficient_;
  std::array<Vec, 2> costs_{};  ///< TS keeps pointers to these.
  Ref<TS> stepper_;
  bool has_gradient_ = false;
};

}  // namespace heat
