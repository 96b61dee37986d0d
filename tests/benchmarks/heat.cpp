// The heat example, with products and with a gradient alone, beside TAO's LMVM and NLS told the weight.
#include <petsctao.h>

#include <cmath>
#include <functional>
#include <string>
#include <utility>

#include "heat/experiment.hpp"
#include "tikhonov.hpp"

namespace {
using namespace ivanov;
using benchmark::dot;

/// r + lambda/2 |x|^2, with Ivanov's test for convergence.
struct Tikhonov {
  const Problem& problem;
  double weight;
  double rtol;
  bool solved = false;

  double evaluate(Vec x, Vec gradient) {
    const Ref<Vec> image = duplicate(x);
    const Ref<Vec> primal = duplicate(x);
    const double misfit = problem.objective.value(x);
    if (!std::isfinite(misfit)) return misfit;
    problem.objective.gradient(x, gradient);
    check(MatMult(problem.metric.matrix, x, image));
    check(VecAXPY(gradient, weight, image));
    check(KSPSolve(problem.metric.solver, gradient, primal));
    solved = dot(gradient, primal) <= std::pow(rtol * weight, 2) * dot(x, image);
    return misfit + weight * dot(x, image) / 2;
  }
};

/// With a `scale`, the first matrix is that multiple of lambda M. Without, it is LMVM's own.
bool solve_by_lmvm(Tikhonov tikhonov, int memory, double scale, Vec x) {
  Ref<Tao> tao;
  check(PetscOptionsSetValue(nullptr, "-tao_lmvm_mat_lmvm_hist_size", std::to_string(memory).c_str()));
  check(TaoCreate(PETSC_COMM_WORLD, tao.out()));
  check(TaoSetType(tao, TAOLMVM));
  check(TaoSetSolution(tao, x));
  check(TaoSetObjectiveAndGradient(
      tao, nullptr,
      [](Tao, Vec at, PetscReal* value, Vec gradient, void* self) {
        *value = static_cast<Tikhonov*>(self)->evaluate(at, gradient);
        return PetscErrorCode(0);
      },
      &tikhonov));
  check(TaoSetConvergenceTest(
      tao,
      [](Tao self, void* context) {
        PetscInt steps = 0;
        check(TaoGetIterationNumber(self, &steps));
        if (static_cast<Tikhonov*>(context)->solved) return TaoSetConvergedReason(self, TAO_CONVERGED_USER);
        return TaoSetConvergedReason(self, steps < 400 ? TAO_CONTINUE_ITERATING : TAO_DIVERGED_MAXITS);
      },
      &tikhonov));
  if (scale > 0) {
    Ref<Mat> first;
    check(MatDuplicate(tikhonov.problem.metric.matrix, MAT_COPY_VALUES, first.out()));
    check(MatScale(first, scale * tikhonov.weight));
    check(TaoLMVMSetH0(tao, first));
  }
  check(TaoSetFromOptions(tao));
  check(TaoSolve(tao));
  return tikhonov.solved;
}

int run(Program& program) {
  heat::Settings settings;
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  settings.steps = static_cast<PetscInt>(program.integer("-steps", 100, 1));
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  const heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, settings);
  // Each contestant has a model of its own, and so pays for its first factor.
  const auto contest = [&](const std::string& name, const std::string& variant,
                           const std::function<bool(const Problem&, Vec)>& solve) {
    Problem problem = experiment.problem;
    problem.model = transient_model(experiment.pde);
    bool converged = false;
    const double seconds = benchmark::seconds([&] { converged = solve(problem, duplicate(problem.truth)); });
    benchmark::report(
        name, {{"converged", converged}, {"solves", problem.model.solves()}, {"seconds", seconds}}, variant);
  };
  Solver solver;
  solver.options.noise_norm = experiment.noise_norm;
  solver.set_from_options();
  double weight = 0;
  contest("Ivanov", "", [&](const Problem& problem, Vec x) {
    const Summary summary = solver.solve(problem, x);
    weight = summary.lambda.value();
    return summary.converged;
  });
  solver.options.recycle = Recycle::never;
  contest("not recycled", "",
          [&](const Problem& problem, Vec x) { return solver.solve(problem, x).converged; });
  contest("gradient only", "", [&](const Problem& problem, Vec x) {
    return solver.solve(heat::with_gradient_only(problem), x).converged;
  });

  const double rtol = solver.options.rtol;
  const auto by_lmvm = [&](const std::string& variant, int memory, double scale) {
    contest("LMVM", variant, [&](const Problem& problem, Vec x) {
      return solve_by_lmvm({heat::with_gradient_only(problem), weight, rtol}, memory, scale, x);
    });
  };
  by_lmvm("its defaults", 5, 0);
  for (const int scale : {10, 30, 100}) by_lmvm(std::to_string(scale) + " lambda M", 100, scale);
  for (const double forcing : {0.3, 0.1}) {
    contest("NLS", "forcing " + std::to_string(forcing).substr(0, 3), [&](const Problem& problem, Vec x) {
      benchmark::Tikhonov peer(problem, {"nls", 0, forcing});
      peer.max_solves = 1000L * settings.steps;
      return peer.solve(weight, rtol, x);
    });
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
