// The peer under bounds: TAO on the Tikhonov problem, with Ivanov's model and stopping test.
#pragma once

#include <petsctao.h>

#include <cmath>
#include <string>

#include "benchmarks/report.hpp"

namespace benchmark {

using ivanov::check;
using ivanov::duplicate;
using ivanov::Ref;

/// Newton's methods take Gauss-Newton's matrix, preconditioned by the factors of the metric on the free
/// entries.
class BoundedPeer {
 public:
  BoundedPeer(const ivanov::Problem& problem, double weight, double rtol, long most_products)
      : problem_(problem), weight_(weight), rtol_(rtol), most_products_(most_products) {}

  /// Returns whether it met rtol. Conjugate gradients reduce the residual by `forcing`.
  bool solve(const std::string& type, double forcing, Vec x) {
    point_ = duplicate(x);
    residual_ = duplicate(problem_.data);
    gradient_ = duplicate(x);
    forcing_ = forcing;
    Ref<Tao> tao;
    Ref<Mat> penalty;
    check(MatDuplicate(problem_.metric.matrix, MAT_COPY_VALUES, penalty.out()));
    check(MatScale(penalty, weight_));
    check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
    check(TaoSetType(tao, type.c_str()));
    check(TaoSetSolution(tao, x));
    check(TaoSetVariableBounds(tao, problem_.lower, problem_.upper));
    check(TaoSetObjectiveAndGradient(tao, nullptr, evaluate, this));
    const Ref<Mat> hessian = ivanov::shell_matrix(x, x, [&](Vec v, Vec out) {
      const Ref<Vec> tangent = duplicate(residual_);
      if (move_to(iterate_)) ++products;
      check(MatMult(jacobian_, v, tangent));
      check(MatMultTranspose(jacobian_, tangent, out));
      check(MatMultAdd(penalty, v, out, out));
      products += 2;
    });
    iterate_ = duplicate(x);
    check(TaoSetHessian(
        tao, hessian, penalty,
        [](Tao, Vec at, Mat, Mat, void* self) {
          return VecCopy(at, static_cast<BoundedPeer*>(self)->iterate_);
        },
        this));
    check(
        PetscOptionsInsertString(nullptr,
                                 "-tao_bnk_init_type constant -tao_bnk_as_type bertsekas -tao_trust0 1e6 "
                                 "-tao_bnk_pc_type cholesky -pc_type cholesky -tao_bnk_ksp_norm_type natural "
                                 "-tao_bqnls_mat_lmvm_hist_size 100 -tao_blmvm_mat_lmvm_hist_size 100"));
    if (!problem_.metric.solver) check(PetscOptionsSetValue(nullptr, "-pc_type", "none"));
    check(TaoSetFromOptions(tao));
    check(TaoSetConvergenceTest(tao, test, this));
    check(TaoSetMaximumFunctionEvaluations(tao, 1000000));
    check(TaoSolve(tao));
    return converged_;
  }

  long products = 0;  ///< With F, its Jacobian and the transpose.

 private:
  /// Returns whether that took an evaluation.
  bool move_to(Vec x) {
    PetscBool same = PETSC_FALSE;
    check(VecEqual(x, point_, &same));
    if (same && jacobian_) return false;
    check(VecCopy(x, point_));
    accepted_ = problem_.model.evaluate(point_, residual_);
    check(VecAXPY(residual_, -1, problem_.data));
    if (accepted_) jacobian_ = problem_.model.jacobian(point_);
    return true;
  }

  static PetscErrorCode evaluate(Tao, Vec x, double* value, Vec gradient, void* context) {
    auto& self = *static_cast<BoundedPeer*>(context);
    if (self.move_to(x)) {
      self.products += 2;
      if (self.accepted_) PetscCall(MatMultTranspose(self.jacobian_, self.residual_, self.gradient_));
    }
    PetscCall(MatMult(self.problem_.metric.matrix, x, gradient));
    *value =
        self.accepted_ ? (dot(self.residual_, self.residual_) + self.weight_ * dot(x, gradient)) / 2 : 1e300;
    return VecAYPX(gradient, self.weight_, self.gradient_);
  }

  static PetscErrorCode test(Tao tao, void* context) {
    auto& self = *static_cast<BoundedPeer*>(context);
    const ivanov::Problem& problem = self.problem_;
    Vec x = nullptr;
    KSP krylov = nullptr;
    PetscInt iteration = 0;
    PetscCall(TaoGetSolution(tao, &x));
    PetscCall(TaoGetIterationNumber(tao, &iteration));
    const Ref<Vec> projected = duplicate(x);
    const Ref<Vec> work = duplicate(x);
    // TAO's own gradient lacks the entries that are merely near a bound.
    const Ref<Vec> gradient = duplicate(x);
    double value = 0;
    PetscCall(evaluate(tao, x, &value, gradient, context));
    PetscCall(VecBoundGradientProjection(gradient, x, problem.lower, problem.upper, projected));
    PetscCall(problem.metric.solver ? KSPSolve(problem.metric.solver, projected, work)
                                    : VecCopy(projected, work));
    const double residual = std::sqrt(dot(projected, work));
    PetscCall(MatMult(problem.metric.matrix, x, work));
    const double tolerance = self.rtol_ * self.weight_ * std::sqrt(dot(x, work));
    PetscCall(TaoGetKSP(tao, &krylov));
    if (krylov) PetscCall(KSPSetNormType(krylov, KSP_NORM_NATURAL));
    if (krylov)
      PetscCall(
          KSPSetTolerances(krylov, self.forcing_, 0.5 * tolerance / std::sqrt(self.weight_), 1e30, 1000));
    self.converged_ = residual <= tolerance;
    const bool spent = self.products > self.most_products_ || iteration > self.most_products_;
    return TaoSetConvergedReason(tao, self.converged_ ? TAO_CONVERGED_USER
                                      : spent         ? TAO_DIVERGED_MAXITS
                                                      : TAO_CONTINUE_ITERATING);
  }

  const ivanov::Problem& problem_;
  double weight_;
  double rtol_;
  long most_products_;
  double forcing_ = 0.1;
  Ref<Vec> point_, iterate_, residual_, gradient_;
  Mat jacobian_ = nullptr;
  bool accepted_ = false;
  bool converged_ = false;
};

}  // namespace benchmark
