// The heat example's sweeps: by the quasi-Newton model, by differences, and by TAO's LMVM told the weight.
#include <petsctao.h>

#include <cmath>
#include <string>
#include <utility>

#include "heat/experiment.hpp"
#include "report.hpp"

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
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  const heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, settings);
  const Problem& problem = experiment.problem;
  const auto report = [&](const std::string& name, bool converged, const std::string& variant = "") {
    benchmark::report(name,
                      {{"converged", converged},
                       {"forward", std::exchange(experiment.sweeps->forward, 0)},
                       {"adjoint", std::exchange(experiment.sweeps->adjoint, 0)}},
                      variant);
  };
  Solver solver;
  solver.options.noise_norm = experiment.noise_norm;
  const Summary summary = solver.solve(problem, duplicate(problem.truth));
  report("quasi-Newton", summary.converged);
  solver.options.hessian = HessianType::full;
  report("differences", solver.solve(problem, duplicate(problem.truth)).converged);

  const Tikhonov tikhonov{problem, *summary.lambda, solver.options.rtol};
  report("LMVM, defaults", solve_by_lmvm(tikhonov, 5, 0, duplicate(problem.truth)));
  for (const double scale : {0, 10, 30, 100}) {
    report("LMVM", solve_by_lmvm(tikhonov, 100, scale, duplicate(problem.truth)),
           scale > 0 ? std::to_string(std::lround(scale)) + " lambda M" : "its own");
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
