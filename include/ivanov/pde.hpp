// From a state equation c(u, x) = 0 to a forward model. See docs/tutorial.md.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "ivanov/problem.hpp"

namespace ivanov {

/// Where a callback is evaluated.
struct PdePoint {
  int source;  ///< From 0 to sources - 1.
  Vec u;       ///< The state.
  Vec x;       ///< The unknown coefficient.
};

/// A discretised PDE. Every callback is collective, and overwrites its output.
struct Pde {
  int sources = 1;
  /// c = A(x) u - f, with one A for the sources of a matrix: a KSP solves it. Otherwise a SNES does.
  bool linear = true;
  /// dc/du is symmetric. If it is definite too, the default is Cholesky's factor or conjugate gradients.
  bool symmetric = false;

  /// Storage for dc/du: preallocated or, for a linear PDE, a shell. It also lays out the state.
  /// A singular one needs its MatNullSpace, which must not depend on u or x.
  Ref<Mat> matrix;
  /// Takes a state to the readings of the sensors.
  Ref<Mat> observation;

  /// Sets c = c(u, x).
  std::function<void(const PdePoint& at, Vec c)> residual;
  /// Fills and assembles dc/du.
  std::function<void(const PdePoint& at, Mat matrix)> state_jacobian;
  /// Sets out = (dc/dx) v.
  std::function<void(const PdePoint& at, Vec v, Vec out)> parameter_product;
  /// Sets out = (dc/dx)^T p.
  std::function<void(const PdePoint& at, Vec p, Vec out)> parameter_transpose;
  /// Optional. Applies the Hessian of p^T c(u, x), in (u, x), to (du, dx).
  std::function<void(const PdePoint& at, Vec p, Vec du, Vec dx, Vec out_u, Vec out_x)> second_order;

  /// Optional. Sets the first guess of a SNES, which is otherwise zero.
  std::function<void(int source, Vec u)> initial_state;
  /// Optional. Sets up each linear solver, before its options are read. What neither sets is chosen by the
  /// matrix.
  std::function<void(KSP)> configure;
  /// The linear solver reads -<prefix>ksp_*; a SNES reads -<prefix>snes_* and -<prefix>newton_ksp_*.
  std::string prefix = "state_";

  /// Instead of `matrix`: one for each source. Sources that name the same Mat share an operator and its
  /// preconditioner, as at one frequency.
  std::vector<Ref<Mat>> matrices = {};
  /// Instead of `observation`: one for each source. Several may be the same Mat.
  std::vector<Ref<Mat>> observations = {};

  /// Optional. States are orthogonal to the null space under these weights, such as the nodes' volumes.
  Ref<Vec> null_weights = {};
  /// Optional, for readings y = C(x) u + h(x) that hold the coefficient, as fluxes do. After each solve, it
  /// refills the source's observation with C(x), sets y, and returns dy/dx. `second_order` is then not used.
  std::function<Ref<Mat>(const PdePoint& at, Vec y)> sense = {};
};

/// F(x): the observed states of all sources. A state solve that fails refuses the point. Collective.
IVANOV_API Model pde_model(const Pde& pde);

/// A zero vector laid out like F(x). With `observation`, its entry is `sensor * sources + source`. With
/// `observations`, each source's readings follow the last one's. Collective.
IVANOV_API Ref<Vec> data_vector(const Pde& pde);

}  // namespace ivanov
