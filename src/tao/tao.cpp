// The TaoType "ivanov": TAO's monitors, limits and reasons around a Solver.
#include "ivanov/tao.h"

#include <petsc/private/taoimpl.h>

#include "ivanov/solver.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "record/report.hpp"
#include "solver/options.hpp"
#include "tao/callbacks.hpp"

namespace ivanov {
namespace {

struct Adapter {
  Solver solver;
  Ref<Vec> prior;
  Metric metric;
  Summary summary;
};

Adapter& adapter(Tao tao) { return *static_cast<Adapter*>(tao->data); }

std::string prefix_of(Tao tao) {
  const char* prefix = nullptr;
  check(TaoGetOptionsPrefix(tao, &prefix));
  return prefix ? prefix : "";
}

TaoConvergedReason translate(Reason reason) {
  switch (reason) {
    case Reason::discrepancy:
    case Reason::noise_estimated:
    case Reason::boundary:
    case Reason::lcurve_corner:
      return TAO_CONVERGED_GRTOL;
    case Reason::interior:
      return TAO_CONVERGED_GTTOL;
    case Reason::prior_fits:
      return TAO_CONVERGED_MINF;
    case Reason::max_iterations:
      return TAO_DIVERGED_MAXITS;
    case Reason::not_finite:
    case Reason::start_refused:
      return TAO_DIVERGED_NAN;
    case Reason::stalled:
      return TAO_DIVERGED_TR_REDUCTION;
    default:
      return TAO_DIVERGED_USER;
  }
}

/// The residual, with the multiplier that the point is entitled to: none unless its radius is the final one.
double optimality(const Step& step) {
  return step.final_radius ? step.residual : std::hypot(step.residual, step.lambda * std::sqrt(step.rho));
}

/// TAO's tests, where the program has asked for them. Their defaults suit no ill-posed problem.
void test_convergence(Tao tao, const Step& step, const Options& options) {
  if (tao->reason != TAO_CONTINUE_ITERATING) return;
  if (tao->ops->convergencetest != TaoDefaultConvergenceTest)
    return check(tao->ops->convergencetest(tao, tao->cnvP));
  // A flat misfit outside the window is no solution, and a start that is flat may be a maximum.
  const bool may_end = step.final_radius || (options.rho && step.step > 0);
  if (may_end && tao->gatol_changed && tao->residual <= tao->gatol) tao->reason = TAO_CONVERGED_GATOL;
  if (may_end && tao->gttol_changed && tao->residual <= tao->gttol * tao->gnorm0)
    tao->reason = TAO_CONVERGED_GTTOL;
  if (tao->fmin_changed && step.misfit < tao->fmin) tao->reason = TAO_CONVERGED_MINF;
  if (tao->steptol_changed && step.step > 0 && step.step_length < tao->steptol)
    tao->reason = TAO_CONVERGED_STEPTOL;
  if (tao->reason == TAO_CONTINUE_ITERATING && tao->max_funcs_changed && tao->max_funcs >= 0 &&
      tao->nfuncs + tao->nfuncgrads > tao->max_funcs) {
    tao->reason = TAO_DIVERGED_MAXFCN;
  }
}

void solve(Tao tao) {
  Adapter& self = adapter(tao);
  Problem problem;
  take_callbacks(tao, problem);
  problem.prior = self.prior;
  problem.metric = self.metric;

  Solver solver = self.solver;
  Options& options = solver.options;
  solver.prefix = prefix_of(tao);
  require(!tao->ops->computeresidual || !options.noise_relative,
          "TAO's residual hides the data, so -ivanov_noise_relative cannot work: use -ivanov_noise_norm");
  require(options.misfit != MisfitType::poisson,
          "TAO's residual hides the counts, so -ivanov_misfit poisson cannot work");
  if (tao->max_it_changed && !is_set("-" + solver.prefix + "ivanov_max_it"))
    options.max_it = static_cast<int>(std::min<PetscInt>(tao->max_it, 1 << 30));
  if (!is_set("-" + solver.prefix + "ivanov_rtol")) {
    if ((tao->gatol_changed && tao->gatol > 0) || (tao->gttol_changed && tao->gttol > 0))
      options.rtol = 1e-10;
    if (tao->grtol_changed && tao->grtol > 0) options.rtol = tao->grtol;
  }
  tao->reason = TAO_CONTINUE_ITERATING;
  solver.on_step = [&](const Step& step, Vec x) {
    check(VecCopy(x, tao->solution));
    tao->niter = step.step;
    const double residual = optimality(step);
    check(
        TaoLogConvergenceHistory(tao, step.misfit, residual, 0, static_cast<PetscInt>(step.counts.products)));
    check(TaoMonitor(tao, step.step, step.misfit, residual, 0, step.step_length));
    test_convergence(tao, step, options);
    if (tao->reason == TAO_CONTINUE_ITERATING && tao->ops->update)
      check(tao->ops->update(tao, step.step, tao->user_update));
    return tao->reason == TAO_CONTINUE_ITERATING;
  };

  const Ref<Vec> x = copy_of(tao->solution);
  self.summary = solver.solve_from(problem, x);
  check(VecCopy(x, tao->solution));
  tao->fc = self.summary.misfit.value_or(infinity);
  tao->ksp_tot_its = static_cast<PetscInt>(self.summary.counts.products);
  if (self.summary.reason != Reason::stopped) tao->reason = translate(self.summary.reason);
}

void view(Tao tao, PetscViewer viewer) {
  if (!has_type(viewer, PETSCVIEWERASCII)) return;
  const Adapter& self = adapter(tao);
  std::istringstream lines(list_options(self.solver.options, prefix_of(tao), false) +
                           (self.summary.reason == Reason::not_run ? "" : result_lines(self.summary)));
  for (std::string line; std::getline(lines, line);)
    check(PetscViewerASCIIPrintf(viewer, "%s\n", line.c_str()));
}

PetscErrorCode create(Tao tao) {
  tao->ops->solve = [](Tao self) { return as_error_code(comm_of(self), [&] { solve(self); }); };
  tao->ops->view = [](Tao self, PetscViewer viewer) {
    return as_error_code(comm_of(self), [&] { view(self, viewer); });
  };
  tao->ops->setfromoptions = [](Tao self, auto /*items*/) {
    return as_error_code(comm_of(self), [&] {
      adapter(self).solver.prefix = prefix_of(self);
      adapter(self).solver.set_from_options(comm_of(self));
    });
  };
  tao->ops->destroy = [](Tao self) {
    delete static_cast<Adapter*>(std::exchange(self->data, nullptr));
    return PetscErrorCode(0);
  };
  if (!tao->max_it_changed) tao->max_it = Options().max_it;
  return as_error_code(comm_of(tao), [&] { tao->data = new Adapter; });
}

PetscErrorCode configure(Tao tao, const std::function<void(Adapter&)>& change) {
  return as_error_code(PETSC_COMM_SELF, [&] {
    require(tao, "the Tao is null");
    if (has_type(tao, TAOIVANOV)) change(adapter(tao));
  });
}

PetscErrorCode get(Tao tao, std::optional<double> Summary::*member, double* out) {
  return as_error_code(PETSC_COMM_SELF, [&] {
    require(tao && out && has_type(tao, TAOIVANOV),
            "this needs a Tao of type ivanov, and a place for the result");
    const auto& value = adapter(tao).summary.*member;
    require(value.has_value(), "there is no result yet: call TaoSolve first");
    *out = *value;
  });
}

}  // namespace
}  // namespace ivanov

using ivanov::Adapter;

PetscErrorCode TaoIvanovRegister() { return TaoRegister(TAOIVANOV, ivanov::create); }

/// PETSc calls this for -dll_append libivanov.so.
extern "C" IVANOV_API PetscErrorCode PetscDLLibraryRegister_ivanov() { return TaoIvanovRegister(); }

PetscErrorCode TaoIvanovSetNoiseLevel(Tao tao, PetscReal delta) {
  return ivanov::configure(tao, [&](Adapter& self) {
    ivanov::Options& options = self.solver.options;
    options.noise_norm = options.noise_relative = std::nullopt;
    options.lcurve = options.estimate_noise = false;
    options.delta = delta;
  });
}

PetscErrorCode TaoIvanovSetSquaredRadius(Tao tao, PetscReal rho) {
  return ivanov::configure(tao, [&](Adapter& self) { self.solver.options.rho = rho; });
}

PetscErrorCode TaoIvanovSetPrior(Tao tao, Vec prior) {
  // A copy, as a program may well pass the vector that it also solves in.
  return ivanov::configure(tao,
                           [&](Adapter& self) { self.prior = prior ? ivanov::copy_of(prior) : nullptr; });
}

PetscErrorCode TaoIvanovSetMetric(Tao tao, Mat metric, KSP solver) {
  return ivanov::configure(tao, [&](Adapter& self) { self.metric = {metric, solver}; });
}

PetscErrorCode TaoIvanovGetSquaredRadius(Tao tao, PetscReal* rho) {
  return ivanov::get(tao, &ivanov::Summary::rho, rho);
}

PetscErrorCode TaoIvanovGetMultiplier(Tao tao, PetscReal* lambda) {
  return ivanov::get(tao, &ivanov::Summary::lambda, lambda);
}
