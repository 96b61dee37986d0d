#include <algorithm>
#include <cmath>

#include "deblur.hpp"

namespace {

constexpr const char* help =
    R"(Recovers the logarithm of an image from the photon counts of its blur, with -ivanov_misfit poisson.
  -pixels 64    a side
  -photons 20   the mean count of a pixel
  -seed 1
  -output, -output_truth, -output_data, -output_fit FILE
With another misfit, each count's deviation is taken as its square root, and at least 1.
)";

int run(ivanov::Program& program) {
  deblur::Settings settings;
  settings.pixels = static_cast<PetscInt>(program.integer("-pixels", 64, 16));
  settings.photons = program.real("-photons", 20, 0.01);
  settings.seed = program.integer("-seed", 1, 0);
  program.solver.options.misfit = ivanov::MisfitType::poisson;
  program.check_command_line();

  ivanov::Problem problem = deblur::make(PETSC_COMM_WORLD, settings);
  problem.data_axes = problem.axes = {{"x", settings.pixels, {0, 1}}, {"y", settings.pixels, {0, 1}}};
  if (program.solver.options.misfit != ivanov::MisfitType::poisson) {
    problem.sigma = ivanov::duplicate(problem.data);
    const ivanov::ReadView counts(problem.data);
    const ivanov::WriteView sigma(problem.sigma);
    for (PetscInt i = 0; i < counts.size(); ++i) sigma[i] = std::sqrt(std::max(counts[i], 1.0));
  }
  if (program.solver.options.ball != ivanov::BallType::quadratic) problem.metric = {};
  return program.solve(problem, ivanov::duplicate(problem.truth));
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
