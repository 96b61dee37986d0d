#include "volterra.hpp"

constexpr const char* help =
    R"(Recovers x = A sin(2 pi t) from y(t) = int_0^t x + 10 x^3, the problem of the paper.
  -n 100           points
  -amplitude 0.1   A
  -smoothness 0    l, for the norm |x|^2 + l^2 |x'|^2
  -noise 0.01      relative to the data
  -seed 1
  -output, -output_truth, -output_data, -output_fit FILE
)";

int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, help, [](ivanov::Program& program) {
    volterra::Settings settings;
    settings.n = static_cast<PetscInt>(program.integer("-n", 100, 2));
    settings.amplitude = program.real("-amplitude", 0.1, 0);
    settings.smoothness = program.real("-smoothness", 0, 0);
    settings.noise = program.real("-noise", 0.01, 0);
    settings.seed = program.integer("-seed", 1, 0);
    program.check_command_line();
    auto [problem, noise_norm] = volterra::make(PETSC_COMM_WORLD, settings);
    problem.data_axes = problem.axes = {{"t", settings.n, {0, 1}}};
    if (noise_norm > 0) program.solver.options.noise_norm = noise_norm;
    return program.solve(problem, ivanov::duplicate(problem.truth));
  });
}
