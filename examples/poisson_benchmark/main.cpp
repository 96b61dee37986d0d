#include "benchmark.hpp"

namespace {

using ivanov::check;

constexpr const char* help =
    R"(Recovers log theta, on 8 x 8 squares, in the benchmark of Aristoff and Bangerth.
  -data FILE   169 readings, with a noise option such as -ivanov_noise_norm. Without it, the data
               come from the true theta on a mesh of 256 x 256 cells.
  -output, -output_truth, -output_data, -output_fit FILE
)";

ivanov::Ref<Vec> predict(PetscInt cells, Vec x) {
  const ivanov::Pde pde = poisson_benchmark::equation(PETSC_COMM_WORLD, cells);
  ivanov::Ref<Vec> readings = ivanov::data_vector(pde);
  if (!ivanov::pde_model(pde).evaluate(x, readings))
    throw ivanov::Error("the state solve for the synthetic data failed");
  return readings;
}

int run(ivanov::Program& program) {
  program.check_command_line();
  ivanov::Problem problem;
  problem.axes = {{"x", 8, {1.0 / 16, 15.0 / 16}}, {"y", 8, {1.0 / 16, 15.0 / 16}}};
  problem.model = ivanov::pde_model(poisson_benchmark::equation(PETSC_COMM_WORLD));
  problem.truth = poisson_benchmark::truth(PETSC_COMM_WORLD);
  if (!program.text("-data").empty()) {
    problem.data = program.read_vector("-data");
  } else {
    // The only noise is the difference between the meshes.
    problem.data = predict(256, problem.truth);
    const ivanov::Ref<Vec> difference = predict(32, problem.truth);
    check(VecAXPY(difference, -1, problem.data));
    check(VecNorm(difference, NORM_2, &program.solver.options.noise_norm.emplace()));
  }
  return program.solve(problem, ivanov::duplicate(problem.truth));
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
