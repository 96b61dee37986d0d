#include "tao/callbacks.hpp"

#include <memory>
#include <string>
#include <utility>

#include "model/differences.hpp"
#include "petsc/errors.hpp"
#include "tao/versions.hpp"

namespace ivanov {
namespace {

void refuse_extras(const TaoParts& parts) {
  require(!parts.has_constraints,
          "the TAO solver ivanov cannot honour constraints other than bounds and its ball");
  require(!parts.has_weight_matrix,
          "the TAO solver ivanov takes only a vector of residual weights, not a matrix");
}

bool holds(PetscErrorCode (*question)(Tao, PetscBool*), Tao tao) {
  PetscBool answer = PETSC_FALSE;
  check(question(tao, &answer));
  return answer;
}

// The program fills the vector and the matrix that it registered.
void take_residual(Tao tao, const TaoParts& parts, Problem& problem, Vec gradient) {
  problem.data = duplicate(parts.residual);
  if (parts.residual_weights) {
    problem.weights = duplicate(parts.residual);
    check(VecPointwiseMult(problem.weights, parts.residual_weights, parts.residual_weights));
  }
  Model& model = problem.model;
  model.evaluate = [=](Vec x, Vec y) {
    check(TaoComputeResidual(tao, x, parts.residual));
    check(VecCopy(parts.residual, y));
    return true;
  };
  model.jacobian = [=](Vec x) {
    check(TaoComputeResidualJacobian(tao, x, parts.jacobian, parts.jacobian_preconditioner));
    return parts.jacobian;
  };
  if (!parts.jacobian)
    model = differenced_model(model.evaluate, gradient, parts.residual, box_of(problem, gradient));

  // The first product that the solver asks for at a point is the gradient.
  struct Latest {
    Mat jacobian = nullptr;
    bool fresh = false;
  };
  const auto latest = std::make_shared<Latest>();
  const Ref<Mat> shell = shell_matrix(
      parts.residual, gradient, [=](Vec v, Vec out) { check(MatMult(latest->jacobian, v, out)); },
      [=](Vec w, Vec out) {
        check(MatMultTranspose(latest->jacobian, w, out));
        if (std::exchange(latest->fresh, false)) check(VecCopy(out, gradient));
      });
  model.jacobian = [=, jacobian = model.jacobian](Vec x) {
    *latest = {jacobian(x), true};
    return shell.get();
  };
}

void take_objective(Tao tao, Problem& problem, Vec gradient) {
  const bool together = !holds(TaoIsObjectiveDefined, tao) || !holds(TaoIsGradientDefined, tao);
  const Ref<Vec> latest = duplicate(gradient);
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
    check(VecCopy(latest, gradient));
  };
  const std::pair<Mat, Mat> hessian = hessian_of(tao);
  if (!hessian.first) return;
  problem.objective.hessian = [=](Vec x, Vec v, Vec out) {
    if (std::exchange(*fresh, false)) check(TaoComputeHessian(tao, x, hessian.first, hessian.second));
    check(MatMult(hessian.first, v, out));
  };
}

}  // namespace

std::string take_callbacks(Tao tao, Problem& problem, Vec gradient) {
  if (parts_of(tao).has_bounds_routine) check(TaoComputeVariableBounds(tao));
  const TaoParts parts = parts_of(tao);
  refuse_extras(parts);
  problem.lower = parts.lower;
  problem.upper = parts.upper;
  const bool has_gradient = holds(TaoIsObjectiveAndGradientDefined, tao) ||
                            (holds(TaoIsObjectiveDefined, tao) && holds(TaoIsGradientDefined, tao));
  if (parts.residual && parts.jacobian) return take_residual(tao, parts, problem, gradient), "";
  if (has_gradient) return take_objective(tao, problem, gradient), "";
  require(parts.residual, "the TAO solver ivanov needs an objective with its gradient, or a residual");
  require(
      size(gradient) <= most_differenced_unknowns,
      "the TAO solver ivanov needs the residual's Jacobian: call TaoSetJacobianResidualRoutine. Differences "
      "would take a residual for each of the ",
      size(gradient), " unknowns at every step, and stand in for at most ", most_differenced_unknowns);
  take_residual(tao, parts, problem, gradient);
  return "The program gives no Jacobian, so differences of the residual stand in.";
}

}  // namespace ivanov
