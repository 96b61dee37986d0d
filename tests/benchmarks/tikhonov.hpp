// The peer: TAO on the Tikhonov problem, with Ivanov's model, metric, inner tolerances and stopping test.
#pragma once

#include <petsctao.h>

#include <cmath>
#include <string>
#include <utility>

#include "benchmarks/report.hpp"
#include "newton/accuracy.hpp"

namespace benchmark {

using ivanov::check;
using ivanov::Ref;

struct PeerSettings {
  std::string type = "nls";  ///< nls, ntr or brgn
  /// Gauss-Newton until the residual falls below this times lambda |x|, and then the full Hessian.
  double full_below = 0;
  double forcing = 0.1;  ///< Conjugate gradients reduce the residual by this, but never far past the goal.
};

class Tikhonov {
 public:
  Tikhonov(const ivanov::Problem& problem, PeerSettings settings)
      : problem_(problem),
        model_(problem.model),
        settings_(std::move(settings)),
        residual_(ivanov::duplicate(problem.data)),
        tangent_(ivanov::duplicate(problem.data)),
        point_(ivanov::duplicate(problem.truth)),
        iterate_(ivanov::duplicate(problem.truth)),
        work_(ivanov::duplicate(problem.truth)) {}

  /// Minimises from x, and returns whether it met rtol.
  bool solve(double weight, double rtol, Vec x) {
    weight_ = weight;
    rtol_ = rtol;
    set_accuracy(x);
    Ref<Tao> tao;
    check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
    check(TaoSetType(tao, settings_.type.c_str()));
    check(TaoSetSolution(tao, x));
    Tao newton = settings_.type == "brgn" ? use_residual(tao) : use_objective(tao);
    // TAO's search for a first trust radius costs evaluations, and a large constant does better.
    for (const char* option : {"-tao_nls_init_type", "-tao_ntr_init_type", "-tao_bnk_init_type"})
      check(PetscOptionsSetValue(nullptr, option, "constant"));
    check(PetscOptionsSetValue(nullptr, "-tao_bnk_as_type", "none"));
    check(TaoSetFromOptions(tao));
    check(TaoSetInitialTrustRegionRadius(newton, 1e3));
    check(TaoSetConvergenceTest(newton, test, this));
    check(TaoGetKSP(newton, &krylov_));
    check(KSPSetNormType(krylov_, KSP_NORM_NATURAL));
    PC preconditioner = nullptr;
    check(KSPGetPC(krylov_, &preconditioner));
    check(PCSetType(preconditioner, PCSHELL));
    check(PCShellSetContext(preconditioner, problem_.metric.solver));
    check(PCShellSetApply(preconditioner, [](PC self, Vec in, Vec out) {
      KSP metric = nullptr;
      PetscCall(PCShellGetContext(self, &metric));
      return KSPSolve(metric, in, out);
    }));
    converged_ = false;
    check(TaoSolve(tao));
    return converged_;
  }

  double misfit() const { return dot(residual_, residual_) / 2; }

  /// The curvature along the first gradient: a weight at which the solution is still heavily damped.
  double first_weight() {
    const Ref<Vec> gradient = ivanov::duplicate(point_);
    set_accuracy(gradient);
    move_to(gradient);
    check(MatMultTranspose(jacobian_, residual_, gradient));
    check(KSPSolve(problem_.metric.solver, gradient, work_));
    check(MatMult(jacobian_, work_, tangent_));
    return dot(tangent_, tangent_) / dot(gradient, work_);
  }

  double first_gradient = 0;
  long max_solves = 6000;  ///< A setting that needs more has lost.

 private:
  double metric_norm(Vec x) {
    check(MatMult(problem_.metric.matrix, x, work_));
    return std::sqrt(dot(x, work_));
  }

  void set_accuracy(Vec x) {
    const double share = first_gradient > 0 ? weight_ * metric_norm(x) / first_gradient : 0;
    model_.set_accuracy(ivanov::inner_accuracy(rtol_, share));
  }

  bool move_to(Vec x) {
    check(VecCopy(x, point_));
    if (!model_.evaluate(point_, residual_)) return false;
    check(VecAXPY(residual_, -1, problem_.data));
    jacobian_ = model_.jacobian(point_);
    return true;
  }

  double penalty(Vec x, Vec gradient) {
    check(MatMult(problem_.metric.matrix, x, gradient));
    return dot(x, gradient) / 2;
  }

  Tao use_objective(Tao tao) {
    hessian_ = ivanov::shell_matrix(point_, point_, [this](Vec v, Vec out) {
      move_to(iterate_);  // After a rejected step, NTR goes on with the Hessian of the point before.
      check(MatMult(jacobian_, v, tangent_));
      if (full_) {
        model_.transpose_and_second_order(point_, v, residual_, tangent_, out);
      } else {
        check(MatMultTranspose(jacobian_, tangent_, out));
      }
      check(MatMult(problem_.metric.matrix, v, work_));
      check(VecAXPY(out, weight_, work_));
    });
    // Apart, so that a trial point which TAO rejects costs no adjoint.
    const auto objective = [](Tao, Vec x, double* value, void* context) {
      auto& self = *static_cast<Tikhonov*>(context);
      *value = self.move_to(x) ? self.misfit() + self.weight_ * self.penalty(x, self.work_) : 1e300;
      return PetscErrorCode(0);
    };
    const auto gradient = [](Tao, Vec x, Vec out, void* context) {
      auto& self = *static_cast<Tikhonov*>(context);
      if (!self.move_to(x)) return VecSet(out, 1e150);
      self.penalty(x, self.work_);
      PetscCall(MatMultTranspose(self.jacobian_, self.residual_, out));
      return VecAXPY(out, self.weight_, self.work_);
    };
    check(TaoSetObjective(tao, objective, this));
    check(TaoSetGradient(tao, nullptr, gradient, this));
    check(TaoSetHessian(tao, hessian_, hessian_, stay, this));
    return tao;
  }

  Tao use_residual(Tao tao) {
    const auto residual = [](Tao, Vec x, Vec out, void* context) {
      auto& self = *static_cast<Tikhonov*>(context);
      return self.move_to(x) ? VecCopy(self.residual_, out) : VecSet(out, 1e100);
    };
    const auto regulariser = [](Tao, Vec x, double* value, Vec gradient, void* context) {
      *value = static_cast<Tikhonov*>(context)->penalty(x, gradient);
      return PetscErrorCode(0);
    };
    Mat jacobian = model_.jacobian(point_);
    Tao newton = nullptr;
    check(PetscOptionsSetValue(nullptr, "-tao_brgn_regularization_type", "user"));
    check(TaoSetResidualRoutine(tao, ivanov::duplicate(residual_), residual, this));
    check(TaoSetJacobianResidualRoutine(tao, jacobian, jacobian, stay, this));
    check(TaoBRGNSetRegularizerWeight(tao, weight_));
    check(TaoBRGNSetRegularizerObjectiveAndGradientRoutine(tao, regulariser, this));
    check(TaoBRGNSetRegularizerHessianRoutine(
        tao, problem_.metric.matrix, [](Tao, Vec, Mat, void*) { return PetscErrorCode(0); }, this));
    check(TaoBRGNGetSubsolver(tao, &newton));
    return newton;
  }

  /// The shells need no update but the point. Going back to it is free unless the model has moved.
  static PetscErrorCode stay(Tao, Vec x, Mat, Mat, void* context) {
    return VecCopy(x, static_cast<Tikhonov*>(context)->iterate_);
  }

  static PetscErrorCode test(Tao tao, void* context) {
    auto& self = *static_cast<Tikhonov*>(context);
    Vec x = nullptr;
    Vec gradient = nullptr;
    PetscInt iteration = 0;
    PetscCall(TaoGetSolution(tao, &x));
    PetscCall(TaoGetGradient(tao, &gradient, nullptr, nullptr));
    PetscCall(TaoGetIterationNumber(tao, &iteration));
    PetscCall(KSPSolve(self.problem_.metric.solver, gradient, self.work_));
    const double residual = std::sqrt(dot(gradient, self.work_));
    const double scale = self.weight_ * self.metric_norm(x);
    if (self.first_gradient == 0) self.first_gradient = residual;
    self.converged_ = residual <= self.rtol_ * scale;
    self.full_ = residual < self.settings_.full_below * scale;
    self.set_accuracy(x);
    PetscCall(KSPSetTolerances(self.krylov_, self.settings_.forcing, 0.5 * self.rtol_ * scale, 1e30, 1000));
    return TaoSetConvergedReason(tao, self.converged_ ? TAO_CONVERGED_USER
                                      : iteration >= 60 || self.model_.solves() > self.max_solves
                                          ? TAO_DIVERGED_MAXITS
                                          : TAO_CONTINUE_ITERATING);
  }

  const ivanov::Problem& problem_;
  const ivanov::Model& model_;
  PeerSettings settings_;
  Ref<Vec> residual_, tangent_, point_, iterate_, work_;
  Ref<Mat> hessian_;
  Mat jacobian_ = nullptr;
  KSP krylov_ = nullptr;
  double weight_ = 0;
  double rtol_ = 1e-2;
  bool full_ = false;
  bool converged_ = false;
};

}  // namespace benchmark
