#include "experiment.hpp"

namespace {

constexpr const char* help =
    R"(Finds x in u_t = div(0.1 exp(x) grad u) from 100 sensors at four times, with TS and TSAdjoint.
  -cells 32     a side
  -noise 0.01   relative to the data
  -seed 1
  -output, -output_truth FILE
The program has a gradient and no Hessian. PETSc's -ts_* and -ksp_* options set up the sweeps.
)";

int run(ivanov::Program& program) {
  heat::Settings settings;
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  settings.noise = program.real("-noise", 0.01, 1e-6);
  settings.seed = program.integer("-seed", 1, 0);
  program.check_command_line();
  heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, settings);
  experiment.problem.axes = {{"x", settings.cells + 1, {0, 1}}, {"y", settings.cells + 1, {0, 1}}};
  program.solver.options.noise_norm = experiment.noise_norm;
  if (program.solver.options.ball != ivanov::BallType::quadratic) experiment.problem.metric = {};
  const int status = program.solve(experiment.problem, ivanov::duplicate(experiment.problem.truth));
  ivanov::check(PetscPrintf(PETSC_COMM_WORLD, "  sweeps   %ld forward, %ld adjoint\n",
                            experiment.sweeps->forward, experiment.sweeps->adjoint));
  return status;
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
