// The TaoType "ivanov": TAO's monitors, limits and reasons around a Solver.
#include "ivanov/tao.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <sstream>
#include <string>
#include <utility>

#include "io/files.hpp"
#include "ivanov/solver.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "record/report.hpp"
#include "solver/options.hpp"
#include "tao/ball.hpp"
#include "tao/callbacks.hpp"
#include "tao/progress.hpp"

namespace ivanov {
namespace {

struct Adapter {
  Solver solver;
  Ref<Vec> prior;
  Metric metric;
  BallFiles files;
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
    case Reason::fitted:
    case Reason::likeliest:
    case Reason::multiplier:
    case Reason::balanced:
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

/// The limits that the program has set, unless Ivanov's own options say otherwise.
void take_limits(const TaoLimits& limits, const std::string& prefix, Options& options) {
  /// With a tolerance on the gradient, that should end the run, and not rtol.
  constexpr double out_of_the_way = 1e-10;
  if (limits.max_it && !is_set("-" + prefix + "ivanov_max_it"))
    options.max_it =
        *limits.max_it < 0 ? 1 << 30 : static_cast<int>(std::min<PetscInt>(*limits.max_it, 1 << 30));
  if (is_set("-" + prefix + "ivanov_rtol")) return;
  if (limits.gatol > 0.0 || limits.gttol > 0.0) options.rtol = out_of_the_way;
  if (limits.grtol > 0.0) options.rtol = *limits.grtol;
}

void solve(Tao tao) {
  Adapter& self = adapter(tao);
  Vec solution = nullptr;
  check(TaoGetSolution(tao, &solution));
  const Ref<Vec> x = copy_of(solution);
  const Ref<Vec> gradient = duplicate(x);
  Problem problem;
  const std::string stand_in = take_callbacks(tao, problem, gradient);
  problem.prior = self.prior;
  problem.metric = self.metric;
  take_ball(tao, self.files, x, problem);

  Solver solver = self.solver;
  Options& options = solver.options;
  solver.prefix = prefix_of(tao);
  require(!problem.data || !options.noise_relative,
          "TAO's residual hides the data, so -ivanov_noise_relative cannot work: use -ivanov_noise_norm");
  require(options.misfit != MisfitType::poisson,
          "TAO's residual hides the counts, so -ivanov_misfit poisson cannot work");
  const std::string start = "-" + solver.prefix + "ivanov_";
  require_distinct(comm_of(tao),
                   {{start + "summary", options.summary}, {start + "checkpoint", options.checkpoint}},
                   {{start + "prior", to_number(self.files.prior) ? "" : self.files.prior},
                    {start + "metric", self.files.metric}});
  take_limits(limits_of(tao), solver.prefix, options);
  if (!stand_in.empty()) print_notice(comm_of(tao), stand_in);
  check(TaoSetConvergedReason(tao, TAO_CONTINUE_ITERATING));
  TaoProgress progress(tao, problem, options, gradient);
  solver.on_step = [&](const Step& step, Vec point) { return progress.after_step(step, point); };

  self.summary = solver.solve_from(problem, x);
  check(VecCopy(x, solution));
  update_ghosts(solution);
  set_totals(tao, self.summary.misfit.value_or(infinity),
             static_cast<PetscInt>(self.summary.counts.products));
  if (self.summary.reason != Reason::stopped)
    check(TaoSetConvergedReason(tao, translate(self.summary.reason)));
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
  tao->ops->solve = [](Tao self) { return as_host_error(comm_of(self), [&] { solve(self); }); };
  tao->ops->view = [](Tao self, PetscViewer viewer) {
    return as_error_code(comm_of(self), [&] { view(self, viewer); });
  };
  tao->ops->setfromoptions = [](Tao self, auto /*items*/) {
    return as_error_code(comm_of(self), [&] {
      adapter(self).solver.prefix = prefix_of(self);
      adapter(self).solver.set_from_options(comm_of(self));
      adapter(self).files.read_options(prefix_of(self));
    });
  };
  tao->ops->destroy = [](Tao self) {
    delete static_cast<Adapter*>(std::exchange(self->data, nullptr));
    return PetscErrorCode(0);
  };
  return as_error_code(comm_of(tao), [&] {
    set_tao_defaults(tao, Options().max_it);
    tao->data = new Adapter;
  });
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
