// From one time step's equation c(u_k, u_(k-1), u_(k-2), x) = 0 to a forward model. See docs/time.md.
#pragma once

#include <petscts.h>

#include <functional>
#include <string>
#include <vector>

#include "ivanov/problem.hpp"

namespace ivanov {

/// Where a callback is evaluated. The first step has the initial state and its own length as the earlier
/// ones.
struct StepPoint {
  int source;             ///< From 0 to sources - 1.
  int step;               ///< From 1. It leads from times[step - 1] to times[step].
  double time;            ///< At its end.
  double length;          ///< Lengths that differ only by rounding are made equal.
  double earlier_length;  ///< That of the step before.
  Vec u;                  ///< The state at its end,
  Vec previous;           ///< at its start,
  Vec earlier;            ///< and for a two-step scheme, one step before that.
  Vec x;                  ///< The unknown.
};

/// A PDE that is discretised in space and time. Every callback is collective, and overwrites its output.
struct Transient {
  /// The initial time, and the end of each step.
  std::vector<double> times;
  int sources = 1;
  /// c is affine in the states, with the same matrices for all sources. Otherwise a SNES solves each step.
  bool linear = true;
  /// For a linear PDE: the matrices depend on the step only through its length, and in a two-step scheme
  /// through the earlier length and whether it is the first. Sources and boundary values may still vary.
  bool time_invariant = false;
  /// The readings are affine in x, as where x is only an initial state or a source of a linear PDE.
  bool linear_in_x = false;
  /// dc/du is symmetric.
  bool symmetric = false;

  /// Storage for dc/du and dc/dprevious, and for a two-step scheme dc/dearlier, as in Pde::matrix.
  std::vector<Ref<Mat>> matrices;
  /// Takes a state to the readings of the sensors.
  Ref<Mat> observation;
  /// One list for all sensors, or one for each. By default they are read after each step. Between steps,
  /// readings are interpolated linearly. All ranks give all lists.
  std::vector<std::vector<double>> reading_times;

  std::function<void(const StepPoint& at, Vec c)> residual;
  /// Fills and assembles the derivative of c by the state that lies `lag` steps back: 0, 1 or 2.
  std::function<void(const StepPoint& at, int lag, Mat matrix)> state_jacobian;
  /// Set out = (dc/dx) v and out = (dc/dx)^T p. Leave both out if only the initial state holds x.
  std::function<void(const StepPoint& at, Vec v, Vec out)> parameter_product;
  std::function<void(const StepPoint& at, Vec p, Vec out)> parameter_transpose;

  /// Optional. Sets the initial state, which is otherwise zero.
  std::function<void(int source, Vec x, Vec u)> initial_state;
  /// If that holds x, these apply its derivative by x, and the transpose.
  std::function<void(int source, Vec x, Vec v, Vec out)> initial_product;
  std::function<void(int source, Vec x, Vec p, Vec out)> initial_transpose;

  // As in Pde.
  std::function<void(KSP)> configure;
  std::string prefix = "state_";
  Ref<Vec> null_weights;
};

/// F(x): the readings of all sources. A step that fails refuses the point. Its `states` are those of one
/// source at all times, and then those of the next. Collective.
IVANOV_API Model transient_model(const Transient& pde);

/// A zero vector laid out like F(x). The source varies fastest, then the time, then the sensor. Collective.
IVANOV_API Ref<Vec> transient_data_vector(const Transient& pde);

/// The steps of a TS that is ready to solve, by the theta method or an explicit Runge-Kutta method. They have
/// its time step, and start from a copy of its solution. The caller adds the sensors. Collective.
///
/// `parameter_jacobian` is the matrix of TSSetIJacobianP, or else of TSSetRHSJacobianP, or null if only the
/// initial state holds x. `select` has the TS's callbacks use this source and this x from then on.
IVANOV_API Transient transient_of(TS ts, Mat parameter_jacobian,
                                  std::function<void(int source, Vec x)> select);

}  // namespace ivanov
