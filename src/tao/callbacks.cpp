#include "tao/callbacks.hpp"

#include <petsc/private/taoimpl.h>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

bool has_bounds(Tao tao) {
  double highest_lower = -infinity;
  double lowest_upper = infinity;
  if (tao->XL) check(VecMax(tao->XL, nullptr, &highest_lower));
  if (tao->XU) check(VecMin(tao->XU, nullptr, &lowest_upper));
  return tao->ops->computebounds || highest_lower > PETSC_NINFINITY || lowest_upper < PETSC_INFINITY;
}

void refuse_extras(Tao tao) {
  const auto& ops = tao->ops;
  require(!has_bounds(tao), "the TAO solver ivanov cannot honour bounds on the variables");
  require(!ops->computeconstraints && !ops->computeequalityconstraints &&
              !ops->computeinequalityconstraints && !tao->IL && !tao->IU,
          "the TAO solver ivanov cannot honour constraints other than its ball");
  require(!tao->gradient_norm,
          "the TAO solver ivanov measures gradients by its metric: use TaoIvanovSetMetric, not "
          "TaoSetGradientNorm");
  require(tao->res_weights_n == 0,
          "the TAO solver ivanov takes only a vector of residual weights, not a matrix");
}

void take_residual(Tao tao, Problem& problem) {
  // The program fills the vector and the matrix that it registered.
  const auto fresh = std::make_shared<bool>(false);
  problem.data = duplicate(tao->ls_res);
  if (tao->res_weights_v) {
    problem.weights = duplicate(tao->ls_res);
    check(VecPointwiseMult(problem.weights, tao->res_weights_v, tao->res_weights_v));
  }
  problem.model.evaluate = [=](Vec x, Vec y) {
    check(TaoComputeResidual(tao, x, tao->ls_res));
    check(VecCopy(tao->ls_res, y));
    *fresh = true;
    return true;
  };
  // The first product that the solver asks for at a point is the gradient.
  const Ref<Mat> jacobian = shell_matrix(
      tao->ls_res, tao->solution, [=](Vec v, Vec out) { check(MatMult(tao->ls_jac, v, out)); },
      [=](Vec w, Vec out) {
        check(MatMultTranspose(tao->ls_jac, w, out));
        if (std::exchange(*fresh, false)) check(VecCopy(out, tao->gradient));
      });
  problem.model.jacobian = [=](Vec x) {
    check(TaoComputeResidualJacobian(tao, x, tao->ls_jac, tao->ls_jac_pre));
    return jacobian.get();
  };
}

void take_objective(Tao tao, Problem& problem) {
  const bool together = !tao->ops->computeobjective || !tao->ops->computegradient;
  const Ref<Vec> latest = duplicate(tao->solution);
  const auto fresh = std::make_shared<bool>(false);
  problem.objective.value = [=](Vec x) {
    double value = 0;
    check(together ? TaoComputeObjectiveAndGradient(tao, x, &value, latest)
                   : TaoComputeObjective(tao, x, &value));
    *fresh = true;
    return value;
  };
  problem.objective.gradient = [=](Vec x, Vec out) {
    if (!together) check(TaoComputeGradient(tao, x, latest));
    check(VecCopy(latest, out));
    check(VecCopy(latest, tao->gradient));
  };
  problem.objective.hessian = [=](Vec x, Vec v, Vec out) {
    if (std::exchange(*fresh, false)) check(TaoComputeHessian(tao, x, tao->hessian, tao->hessian_pre));
    check(MatMult(tao->hessian, v, out));
  };
}

}  // namespace

void take_callbacks(Tao tao, Problem& problem) {
  refuse_extras(tao);
  if (!tao->gradient) check(VecDuplicate(tao->solution, &tao->gradient));
  const auto& ops = tao->ops;
  const bool has_gradient =
      ops->computeobjectiveandgradient || (ops->computeobjective && ops->computegradient);
  if (ops->computeresidual && ops->computeresidualjacobian && tao->ls_jac) return take_residual(tao, problem);
  if (has_gradient && ops->computehessian && tao->hessian) return take_objective(tao, problem);
  require(!ops->computeresidual,
          "the TAO solver ivanov needs the residual's Jacobian: call TaoSetJacobianResidualRoutine");
  require(has_gradient,
          "the TAO solver ivanov needs an objective with its gradient, or a residual with its Jacobian");
  throw InputError(
      "the TAO solver ivanov needs the objective's Hessian: call TaoSetHessian, or use -tao_mf_hessian");
}

}  // namespace ivanov
