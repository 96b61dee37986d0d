// The peers in a ball of total variation: they minimise the misfit plus a weight times R, on Ivanov's model.
#pragma once

#include <petsctao.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "benchmarks/report.hpp"

namespace benchmark {

using ivanov::check;
using ivanov::duplicate;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;

struct EdgeSettings {
  std::string type;  ///< lbfgs, brgn or primal_dual
  /// The smoothing of R, or the primal step times |J|^2.
  double scale = 0;
  /// The pairs that L-BFGS keeps, the forcing of BRGN's conjugate gradients, or the over-relaxation.
  double other = 0;
};

/// The problem's differences must have equal weights, which the weight of R includes.
class EdgePeer {
 public:
  EdgePeer(const ivanov::Problem& problem, EdgeSettings settings, double squared_jacobian_norm)
      : problem_(problem),
        components_(problem.differences.components),
        settings_(std::move(settings)),
        squared_jacobian_norm_(squared_jacobian_norm),
        residual_(duplicate(problem.data)),
        data_dual_(duplicate(problem.data)) {
    for (const Ref<Mat>& component : components_) {
      check(MatCreateVecs(component, point_.out(), terms_.emplace_back().out()));
      duals_.push_back(duplicate(terms_.back()));
    }
  }

  /// Goes on from x, and from the last call's dual variables, until `done` says so of an iterate.
  void solve(double weight, Vec x, const std::function<bool(Vec)>& done) {
    weight_ = weight;
    done_ = done;
    settings_.type == "primal_dual" ? primal_dual(x) : with_tao(x);
  }

  double misfit(Vec x) { return move_to(x) ? dot(residual_, residual_) / 2 : INFINITY; }

  long products = 0;  ///< With F, its Jacobian and the transpose.

 private:
  bool move_to(Vec x) {
    PetscBool same = PETSC_FALSE;
    check(VecEqual(x, point_, &same));
    if (same && jacobian_) return true;
    ++products;
    jacobian_ = nullptr;
    check(VecCopy(x, point_));
    if (!problem_.model.evaluate(point_, residual_)) return false;
    check(VecAXPY(residual_, -1, problem_.data));
    jacobian_ = problem_.model.jacobian(point_);
    return true;
  }

  /// Divides each term by a function of its squared length, and returns this rank's sum of the divisors.
  template <class Divisor>
  static double divide(const std::vector<Ref<Vec>>& terms, Divisor divisor) {
    const WriteView first(terms[0]);
    const Ref<Vec> zeros = terms.size() > 1 ? terms[1] : duplicate(terms[0]);
    const WriteView second(zeros);
    double sum = 0;
    for (PetscInt i = 0; i < first.size(); ++i) {
      const double by = divisor(first[i] * first[i] + second[i] * second[i]);
      first[i] /= by;
      second[i] /= by;
      sum += by;
    }
    return sum;
  }

  double smoothed(Vec x, Vec gradient) {
    if (!move_to(x)) return 1e300;
    for (std::size_t a = 0; a < terms_.size(); ++a) check(MatMult(components_[a], x, terms_[a]));
    const double eps = settings_.scale;
    const double penalty = divide(terms_, [=](double square) { return std::sqrt(square + eps * eps); });
    ++products;
    check(MatMultTranspose(jacobian_, residual_, gradient));
    for (std::size_t a = 0; a < terms_.size(); ++a) {
      check(VecScale(terms_[a], weight_));
      check(MatMultTransposeAdd(components_[a], terms_[a], gradient, gradient));
    }
    return dot(residual_, residual_) / 2 + weight_ * penalty;
  }

  /// Chambolle and Pock's method, with Condat's over-relaxation and, for a nonlinear model, Valkonen's step.
  void primal_dual(Vec x) {
    double squared_norm = 0;
    for (const Ref<Mat>& component : components_) {
      double rows = 0;
      double columns = 0;
      check(MatNorm(component, NORM_INFINITY, &rows));
      check(MatNorm(component, NORM_1, &columns));
      squared_norm += rows * columns;
    }
    const double step = settings_.scale / squared_jacobian_norm_;
    const double data_step = 0.5 / settings_.scale;
    const double share = settings_.other;
    const Ref<Vec> next = duplicate(x);
    const Ref<Vec> ahead = duplicate(x);
    for (bool going = move_to(x); going;) {
      ++products;
      check(MatMultTranspose(jacobian_, data_dual_, next));
      for (std::size_t a = 0; a < duals_.size(); ++a)
        check(MatMultTransposeAdd(components_[a], duals_[a], next, next));
      check(VecAYPX(next, -step, x));
      if (problem_.lower) check(VecPointwiseMax(next, next, problem_.lower));
      check(VecAXPBYPCZ(ahead, 2, -1, 0, next, x));
      if (done_(next) || !move_to(ahead)) break;
      const double pull = share * data_step / (1 + data_step);
      check(VecAXPBY(data_dual_, pull, 1 - pull, residual_));
      for (std::size_t a = 0; a < duals_.size(); ++a) {
        check(MatMult(components_[a], ahead, terms_[a]));
        check(VecAYPX(terms_[a], 0.5 / (step * squared_norm), duals_[a]));
      }
      divide(terms_, [this](double square) { return std::max(1.0, std::sqrt(square) / weight_); });
      for (std::size_t a = 0; a < duals_.size(); ++a) check(VecAXPBY(duals_[a], share, 1 - share, terms_[a]));
      check(VecAXPBY(x, share, 1 - share, next));
    }
    check(VecCopy(next, x));
  }

  Tao use_dictionary(Tao tao, Vec x) {
    iterate_ = duplicate(x);
    const auto counted = [this](decltype(MatMult)* multiply) {
      return [this, multiply](Vec in, Vec out) {
        ++products;
        check(move_to(iterate_) ? multiply(jacobian_, in, out) : VecSet(out, 0));
      };
    };
    const Ref<Mat> jacobian = ivanov::shell_matrix(residual_, x, counted(MatMult), counted(MatMultTranspose));
    const auto residual = [](Tao, Vec at, Vec out, void* context) {
      auto& self = *static_cast<EdgePeer*>(context);
      return self.move_to(at) ? VecCopy(self.residual_, out) : VecSet(out, 1e100);
    };
    const auto stay = [](Tao, Vec at, Mat, Mat, void* context) {
      return VecCopy(at, static_cast<EdgePeer*>(context)->iterate_);
    };
    Tao newton = nullptr;
    check(PetscOptionsInsertString(nullptr,
                                   "-tao_brgn_regularization_type l1dict -tao_bnk_init_type constant"));
    check(TaoSetResidualRoutine(tao, duplicate(residual_), residual, this));
    check(TaoSetJacobianResidualRoutine(tao, jacobian, jacobian, stay, this));
    check(TaoBRGNSetRegularizerWeight(tao, weight_));
    check(TaoBRGNSetL1SmoothEpsilon(tao, settings_.scale));
    check(TaoBRGNSetDictionaryMatrix(tao, components_.at(0)));
    check(TaoBRGNGetSubsolver(tao, &newton));
    return newton;
  }

  void with_tao(Vec x) {
    const bool brgn = settings_.type == "brgn";
    Ref<Tao> tao;
    check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
    check(TaoSetType(tao, brgn ? TAOBRGN : problem_.lower ? TAOBQNLS : TAOLMVM));
    check(TaoSetSolution(tao, x));
    if (problem_.lower) check(TaoSetVariableBounds(tao, problem_.lower, problem_.upper));
    const auto evaluate = [](Tao, Vec at, double* value, Vec gradient, void* context) {
      *value = static_cast<EdgePeer*>(context)->smoothed(at, gradient);
      return PetscErrorCode(0);
    };
    if (!brgn) check(TaoSetObjectiveAndGradient(tao, nullptr, evaluate, this));
    Tao solver = brgn ? use_dictionary(tao, x) : tao.get();
    // A scalar first matrix is that of L-BFGS as it is usually stated, and takes fewer steps here than TAO's
    // own.
    const std::string pairs = std::to_string(std::lround(settings_.other) + (brgn ? 1 : 0));
    for (const std::string start : {"-tao_lmvm_mat_lmvm_", "-tao_bqnls_mat_lmvm_"}) {
      check(PetscOptionsSetValue(nullptr, (start + "hist_size").c_str(), pairs.c_str()));
      check(PetscOptionsSetValue(nullptr, (start + "scale_type").c_str(), "scalar"));
    }
    check(TaoSetFromOptions(tao));
    check(TaoSetMaximumFunctionEvaluations(solver, 1000000));
    KSP krylov = nullptr;
    check(TaoGetKSP(solver, &krylov));
    if (brgn) check(TaoSetInitialTrustRegionRadius(solver, 1e3));
    if (brgn) check(KSPSetTolerances(krylov, settings_.other, 1e-300, 1e30, 200));
    const auto test = [](Tao own, void* context) {
      Vec at = nullptr;
      PetscCall(TaoGetSolution(own, &at));
      return TaoSetConvergedReason(
          own, static_cast<EdgePeer*>(context)->done_(at) ? TAO_CONVERGED_USER : TAO_CONTINUE_ITERATING);
    };
    check(TaoSetConvergenceTest(solver, test, this));
    check(TaoSolve(tao));
  }

  const ivanov::Problem& problem_;
  const std::vector<Ref<Mat>>& components_;
  EdgeSettings settings_;
  double squared_jacobian_norm_;
  double weight_ = 0;
  std::function<bool(Vec)> done_;
  Ref<Vec> point_, iterate_, residual_, data_dual_;
  std::vector<Ref<Vec>> terms_, duals_;
  Mat jacobian_ = nullptr;
};

}  // namespace benchmark
