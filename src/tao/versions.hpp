// All that is read of Tao's private fields, and all that differs between its releases.
#pragma once

#include <petsc/private/taoimpl.h>

#include <optional>
#include <utility>

#include "petsc/vectors.hpp"

namespace ivanov {

/// The limits that the program has set. TAO's defaults suit no ill-posed problem, so they do not count.
struct TaoLimits {
  std::optional<double> gatol;
  std::optional<double> grtol;
  std::optional<double> gttol;
  std::optional<double> steptol;
  std::optional<double> fmin;
  std::optional<PetscInt> max_it;
  std::optional<PetscInt> max_funcs;
};

#if PETSC_VERSION_GE(3, 22, 0)
// A limit has been set if it differs from its default. So that a program may set TAO's usual 1e-8, the
// defaults are what holds here: no such test.
#define IVANOV_IS_SET(name) (tao->name != tao->default_##name)
inline void set_tao_defaults(Tao tao, PetscInt max_it) {
  PetscObjectParameterSetDefault(tao, gatol, 0.0);
  PetscObjectParameterSetDefault(tao, grtol, 0.0);
  PetscObjectParameterSetDefault(tao, max_it, max_it);
}
#else
#define IVANOV_IS_SET(name) tao->name##_changed
inline void set_tao_defaults(Tao tao, PetscInt max_it) {
  if (!tao->max_it_changed) tao->max_it = max_it;
}
#endif

inline TaoLimits limits_of(Tao tao) {
  TaoLimits limits;
  if (IVANOV_IS_SET(gatol)) limits.gatol = tao->gatol;
  if (IVANOV_IS_SET(grtol)) limits.grtol = tao->grtol;
  if (IVANOV_IS_SET(gttol)) limits.gttol = tao->gttol;
  if (IVANOV_IS_SET(steptol)) limits.steptol = tao->steptol;
  if (IVANOV_IS_SET(fmin)) limits.fmin = tao->fmin;
  if (IVANOV_IS_SET(max_it)) limits.max_it = tao->max_it;
  if (IVANOV_IS_SET(max_funcs) && tao->max_funcs >= 0) limits.max_funcs = tao->max_funcs;
  return limits;
}
#undef IVANOV_IS_SET

/// The matrix that TaoComputeHessian fills, and its preconditioner's. Null if the program has no Hessian.
inline std::pair<Mat, Mat> hessian_of(Tao tao) {
#if PETSC_VERSION_GE(3, 25, 0)
  PetscBool defined = PETSC_FALSE;
  check(TaoTermIsHessianDefined(tao->objective_term.term, &defined));
#else
  const bool defined = tao->ops->computehessian;
#endif
  return defined ? std::pair(tao->hessian, tao->hessian_pre) : std::pair<Mat, Mat>();
}

/// What TAO has setters for, and no getters.
struct TaoParts {
  Vec residual;
  Vec residual_weights;
  Mat jacobian;  ///< Null without a routine that fills it.
  Mat jacobian_preconditioner;
  bool has_weight_matrix;
  bool has_bounds_routine;
  bool has_constraints;
  Vec lower;
  Vec upper;
};

inline TaoParts parts_of(Tao tao) {
  const auto& ops = tao->ops;
  return {ops->computeresidual ? tao->ls_res : nullptr,
          tao->res_weights_v,
          ops->computeresidualjacobian ? tao->ls_jac : nullptr,
          tao->ls_jac_pre,
          tao->res_weights_n > 0,
          ops->computebounds != nullptr,
          ops->computeconstraints || ops->computeequalityconstraints || ops->computeinequalityconstraints ||
              tao->IL || tao->IU,
          tao->XL,
          tao->XU};
}

/// The vector that TAO's monitors show as the gradient.
inline Vec gradient_of(Tao tao) {
  if (!tao->gradient) check(VecDuplicate(tao->solution, &tao->gradient));
  return tao->gradient;
}

/// Runs the program's own test for convergence. False if it has none.
inline bool run_own_test(Tao tao) {
  if (tao->ops->convergencetest == TaoDefaultConvergenceTest) return false;
  check(tao->ops->convergencetest(tao, tao->cnvP));
  return true;
}

inline void run_update(Tao tao, PetscInt step) {
  if (tao->ops->update) check(tao->ops->update(tao, step, tao->user_update));
}

/// Enters the value and the count of linear iterations that TAO reports after a solve.
inline void set_totals(Tao tao, double value, PetscInt products) {
  tao->fc = value;
  tao->ksp_tot_its = products;
}

}  // namespace ivanov
