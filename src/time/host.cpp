#include "time/host.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

// PETSc's names for these differ between versions.
using SlopeFunction = PetscErrorCode (*)(TS, PetscReal, Vec, Vec, void*);
using SlopeJacobian = PetscErrorCode (*)(TS, PetscReal, Vec, Mat, Mat, void*);
using ImplicitFunction = PetscErrorCode (*)(TS, PetscReal, Vec, Vec, Vec, void*);
using ImplicitJacobian = PetscErrorCode (*)(TS, PetscReal, Vec, Vec, PetscReal, Mat, Mat, void*);

/// More steps than this mean that the TS has no end.
constexpr double most_steps = 1e8;

void add_multiple(Mat out, double factor, Mat matrix) {
  check(MatAXPY(out, factor, matrix,
                nonzeros_of(out) == nonzeros_of(matrix) ? SAME_NONZERO_PATTERN : SUBSET_NONZERO_PATTERN));
}

/// The last step ends at the final time, unless the TS steps over that.
std::vector<double> times_of(TS ts) {
  double start = 0;
  double length = 0;
  double end = 0;
  PetscInt most = 0;
  TSExactFinalTimeOption ending = TS_EXACTFINALTIME_UNSPECIFIED;
  check(TSGetTime(ts, &start));
  check(TSGetTimeStep(ts, &length));
  check(TSGetMaxTime(ts, &end));
  check(TSGetMaxSteps(ts, &most));
  check(TSGetExactFinalTime(ts, &ending));
  const double count =
      std::min(static_cast<double>(most), std::ceil((end - start) / length - std::sqrt(epsilon)));
  require(count >= 1 && count <= most_steps, "the TS, at time ", start, " with steps of ", length,
          ", needs an end that lies ahead: call TSSetMaxTime or TSSetMaxSteps");
  std::vector<double> times(static_cast<std::size_t>(count) + 1);
  for (std::size_t step = 0; step < times.size(); ++step)
    times[step] = start + length * static_cast<double>(step);
  if (ending != TS_EXACTFINALTIME_STEPOVER) times.back() = std::min(times.back(), end);
  return times;
}

}  // namespace

Host::Host(TS ts, Mat parameter_jacobian, std::function<void(int, Vec)> select)
    : ts_(ts), by_x_(parameter_jacobian), select_(std::move(select)) {
  SlopeFunction slope = nullptr;
  ImplicitFunction implicit = nullptr;
  SlopeJacobian of_slope = nullptr;
  ImplicitJacobian of_implicit = nullptr;
  check(TSGetRHSFunction(ts, nullptr, &slope, nullptr));
  check(TSGetIFunction(ts, nullptr, &implicit, nullptr));
  check(TSGetRHSJacobian(ts, nullptr, nullptr, &of_slope, nullptr));
  check(TSGetIJacobian(ts, nullptr, nullptr, &of_implicit, nullptr));
  require((slope || implicit) && (of_slope || !slope) && (of_implicit || !implicit),
          "the TS needs its functions and their Jacobians: call TSSetRHSJacobian or TSSetIJacobian");
  implicit_ = implicit != nullptr;
  has_slope_ = slope != nullptr;
  Mat matrix = nullptr;
  Mat preconditioning = nullptr;
  check(TSGetIJacobian(ts, &matrix, &preconditioning, nullptr, nullptr));
  require(matrix && is_assembled(matrix), "the TS's Jacobian must be an assembled matrix, and no shell");
  matrix_ = matrix;
  preconditioning_ = preconditioning;
}

void Host::select(int source, Vec x, bool anew) {
  if (!select_) return;
  const bool same_x = x_ && equal(x, x_);
  if (same_x && source == source_ && !anew) return;
  source_ = -1;
  if (!same_x) update_ghosts(x_ = copy_of(x));
  collectively(comm_of(x), [&] { select_(source, x_); });
  source_ = source;
  moved_ = true;
}

// TSComputeRHSJacobian would keep the matrix of another x, or undo a shift that the host has overwritten.
Mat Host::slope_jacobian(const Stage& at) {
  SlopeJacobian fill = nullptr;
  void* context = nullptr;
  check(TSGetRHSJacobian(ts_, nullptr, nullptr, &fill, &context));
  check(fill(ts_, at.time, at.u, matrix_, preconditioning_, context));
  return matrix_;
}

Mat Host::implicit_jacobian(const Stage& at, double shift) {
  const auto fill = [&](double time) {
    check(TSComputeIJacobian(ts_, time, at.u, at.rate, shift, matrix_, preconditioning_, PETSC_FALSE));
  };
  // A TS keeps the Jacobian of its right-hand side until the time changes.
  if (std::exchange(moved_, false) && has_slope_) fill(std::nextafter(at.time, infinity));
  fill(at.time);
  return matrix_;
}

void Host::residual(const Stage& at, Vec out) {
  SlopeFunction slope = nullptr;
  check(TSGetRHSFunction(ts_, nullptr, &slope, nullptr));
  if (implicit_ || slope != TSComputeRHSFunctionLinear)
    return check(TSComputeIFunction(ts_, at.time, at.u, at.rate, out, PETSC_FALSE));
  check(MatMult(slope_jacobian(at), at.u, out));
  check(VecAYPX(out, -1, at.rate));
}

Ref<Mat> Host::make_matrix(const Stage& at) {
  Ref<Mat> matrix = alike(implicit_ ? implicit_jacobian(at, 1) : slope_jacobian(at));
  check(MatShift(matrix, 1));
  return matrix;
}

void Host::add_jacobians(const Stage& at, double of_state, double of_rate, Mat out) {
  if (!implicit_) {
    if (of_state != 0) add_multiple(out, -of_state, slope_jacobian(at));
    return check(MatShift(out, of_rate));
  }
  if (of_state != 0) return add_multiple(out, of_state, implicit_jacobian(at, of_rate / of_state));
  if (of_rate == 0) return;
  add_multiple(out, 1, implicit_jacobian(at, of_rate));
  add_multiple(out, -1, implicit_jacobian(at, 0));
}

void Host::add_by_parameter(const Stage& at, double factor, bool transpose, Vec in, Vec out) {
  Mat of_slope = nullptr;
  check(TSGetRHSJacobianP(ts_, &of_slope, nullptr, nullptr));
  check(by_x_ == of_slope ? TSComputeRHSJacobianP(ts_, at.time, at.u, by_x_)
                          : TSComputeIJacobianP(ts_, at.time, at.u, at.rate, 0, by_x_, PETSC_FALSE));
  const Ref<Vec> image = unset_like(out);
  check((transpose ? MatMultTranspose : MatMult)(by_x_, in, image));
  check(VecAXPY(out, by_x_ == of_slope ? -factor : factor, image));
}

Transient transient_of(TS ts, Mat parameter_jacobian, std::function<void(int, Vec)> select) {
  const QuietErrors quiet;
  require(ts, "transient_of needs a TS");
  require(select || !parameter_jacobian, "a TS with parameters needs `select`, which gives it x");
  Vec solution = nullptr;
  TSProblemType problem = TS_NONLINEAR;
  TSType type = nullptr;
  check(TSGetSolution(ts, &solution));
  check(TSGetProblemType(ts, &problem));
  check(TSGetType(ts, &type));
  require(solution, "the TS needs its initial state: call TSSetSolution");
  const bool theta = has_type(ts, TSBEULER) || has_type(ts, TSCN) || has_type(ts, TSTHETA);
  require(theta || !type || has_type(ts, TSRK) || has_type(ts, TSEULER), "a TS of the type ",
          type ? type : "",
          " has no adjoint here: choose beuler, cn, theta, euler or rk, or write the step as a Transient");

  Transient pde;
  pde.times = times_of(ts);
  pde.linear = problem == TS_LINEAR;
  const Host::Stage first{pde.times[0], copy_of(solution), duplicate(solution)};
  pde.initial_state = [state = first.u](int, Vec, Vec u) { copy_entries(state, u); };
  const auto host = std::make_shared<Host>(ts, parameter_jacobian, std::move(select));
  (theta ? use_theta_method : use_runge_kutta)(host, first, pde);
  return pde;
}

}  // namespace ivanov
