#include <string>

#include "experiment.hpp"

namespace {

constexpr const char* help =
    R"(Finds x in u_t = div(0.1 exp(x) grad u) from 100 sensors at four times. A TS gives the steps.
  -cells 32     a side
  -steps 16     in time
  -noise 0.01   relative to the data
  -seed 1
  -derivatives products   or gradient, which gives the solver a value and a gradient alone
  -output, -output_truth FILE
PETSc's -ts_* options choose the scheme, and -ksp_* and -pc_* the solver of each step.
)";

int run(ivanov::Program& program) {
  heat::Settings settings;
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  settings.steps = static_cast<PetscInt>(program.integer("-steps", 16, 1));
  settings.noise = program.real("-noise", 0.01, 1e-6);
  settings.seed = program.integer("-seed", 1, 0);
  const std::string derivatives = program.text("-derivatives", "products");
  if (derivatives != "products" && derivatives != "gradient")
    throw ivanov::InputError("-derivatives " + derivatives + ": must be products or gradient");
  program.check_command_line();
  heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, settings);
  experiment.problem.axes = {{"x", settings.cells + 1, {0, 1}}, {"y", settings.cells + 1, {0, 1}}};
  program.solver.options.noise_norm = experiment.noise_norm;
  if (program.solver.options.ball != ivanov::BallType::quadratic) experiment.problem.metric = {};
  if (derivatives == "gradient") experiment.problem = heat::with_gradient_only(experiment.problem);
  return program.solve(experiment.problem, ivanov::duplicate(experiment.problem.truth));
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
