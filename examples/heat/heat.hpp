// u_t = div(kappa exp(x) grad u) on the unit square with insulated sides, as a host would write it for TS.
#pragma once

#include <cmath>
#include <ivanov/ivanov.hpp>
#include <utility>

namespace heat {

using ivanov::check;
using ivanov::Ref;

/// An edge conducts by the mean of kappa exp(x) at its two nodes.
class Equation {
 public:
  Equation(DM grid, Vec initial, double span, PetscInt steps) : grid_(grid) {
    for (Ref<Vec>* local : {&halves_, &u_, &in_}) check(DMCreateLocalVector(grid, local->out()));
    check(DMCreateMatrix(grid, by_state_.out()));
    by_coefficient = ivanov::shell_matrix(
        initial, initial, [this](Vec v, Vec out) { apply_by_coefficient(v, out); },
        [this](Vec p, Vec out) { apply_transpose(p, out); });
    // The shell is at the state that it was last given.
    const auto move_to = [](TS, PetscReal, Vec u, Mat, void* context) {
      const Equation& self = *static_cast<Equation*>(context);
      return DMGlobalToLocal(self.grid_, u, INSERT_VALUES, self.u_);
    };
    check(TSCreate(PetscObjectComm(reinterpret_cast<PetscObject>(grid)), stepper.out()));
    check(TSSetType(stepper, TSBEULER));
    check(TSSetProblemType(stepper, TS_LINEAR));
    check(TSSetSolution(stepper, initial));
    check(TSSetRHSFunction(stepper, nullptr, TSComputeRHSFunctionLinear, nullptr));
    check(TSSetRHSJacobian(stepper, by_state_, by_state_, TSComputeRHSJacobianConstant, nullptr));
    check(TSSetRHSJacobianP(stepper, by_coefficient, move_to, this));
    check(TSSetFromOptions(stepper));
    check(TSSetMaxSteps(stepper, steps));
    check(TSSetTimeStep(stepper, span / static_cast<double>(steps)));
    set_coefficient(ivanov::duplicate(initial));
  }
  Equation(const Equation&) = delete;
  Equation& operator=(const Equation&) = delete;

  void set_coefficient(Vec x) {
    DMDALocalInfo at;
    check(DMDAGetLocalInfo(grid_, &at));
    check(DMGlobalToLocal(grid_, x, INSERT_VALUES, halves_));
    check(VecExp(halves_));
    check(VecScale(halves_, kappa * std::pow(static_cast<double>(at.mx - 1), 2) / 2));
    check(MatZeroEntries(by_state_));
    const ivanov::ReadView half(halves_);
    sum_over_edges(ivanov::duplicate(x), [&](PetscInt own, PetscInt other) {
      const PetscInt columns[] = {own, other};
      const PetscScalar entries[] = {-(half[own] + half[other]), half[own] + half[other]};
      check(MatSetValuesLocal(by_state_, 1, &own, 2, columns, entries, ADD_VALUES));
      return 0.0;
    });
    ivanov::assemble(by_state_);
  }

  Ref<TS> stepper;
  Ref<Mat> by_coefficient;

 private:
  static constexpr double kappa = 0.1;

  /// `edge` takes the local numbers of a node and of a neighbour.
  template <class Edge>
  void sum_over_edges(Vec out, const Edge& edge) const {
    DMDALocalInfo at;
    check(DMDAGetLocalInfo(grid_, &at));
    const ivanov::WriteView sums(out);
    double* sum = sums.begin();
    for (PetscInt j = at.ys; j < at.ys + at.ym; ++j) {
      for (PetscInt i = at.xs; i < at.xs + at.xm; ++i) {
        const PetscInt own = (j - at.gys) * at.gxm + i - at.gxs;
        *sum++ = (i > 0 ? edge(own, own - 1) : 0) + (i + 1 < at.mx ? edge(own, own + 1) : 0) +
                 (j > 0 ? edge(own, own - at.gxm) : 0) + (j + 1 < at.my ? edge(own, own + at.gxm) : 0);
      }
    }
  }

  void apply_by_coefficient(Vec direction, Vec out) {
    check(DMGlobalToLocal(grid_, direction, INSERT_VALUES, in_));
    const ivanov::ReadView half(halves_), u(u_), v(in_);
    sum_over_edges(out, [&](PetscInt own, PetscInt other) {
      return (half[own] * v[own] + half[other] * v[other]) * (u[other] - u[own]);
    });
  }

  void apply_transpose(Vec adjoint, Vec out) {
    check(DMGlobalToLocal(grid_, adjoint, INSERT_VALUES, in_));
    const ivanov::ReadView half(halves_), u(u_), p(in_);
    sum_over_edges(out, [&](PetscInt own, PetscInt other) {
      return half[own] * (p[own] - p[other]) * (u[other] - u[own]);
    });
  }

  Ref<DM> grid_;
  Ref<Vec> halves_, u_, in_;
  Ref<Mat> by_state_;
};

}  // namespace heat
