#include <filesystem>
#include <optional>
#include <string>

#include "experiment.hpp"

namespace {

constexpr const char* help = R"(Recovers x in -div(exp(x) grad u) = f from point readings of u.
  -dim 2        2 or 3
  -cells 64     a side; multigrid is fastest with many factors of two
  -sources 4
  -levels 1     solve coarse to fine on this many meshes
  -ensemble 1   groups of ranks, which share the sources
  -noise 0.01   relative to the data
  -seed 1
  -length 0.2   of the metric; auto lets the data choose it
  -smoothness h1   or squared; with -length auto, the data choose unless it is given
  -ball quadratic   or tv or l1, in place of the metric
  -truth smooth   or sharp, for inclusions with edges
  -output, -output_truth, -output_data, -output_fit, -output_error FILE
  -vtk FILE.vts   truth and reconstruction for ParaView; by default beside -output
  -state_ksp_*, -state_pc_*   options of the PDE solver
)";

int run(ivanov::Program& program) {
  diffusion::Settings settings;
  settings.dimensions = static_cast<int>(program.integer("-dim", 2, 2));
  settings.cells = static_cast<PetscInt>(program.integer("-cells", settings.dimensions == 2 ? 64 : 16, 4));
  settings.sources = static_cast<int>(program.integer("-sources", 4, 1));
  settings.levels = static_cast<int>(program.integer("-levels", 1, 1));
  const auto groups = static_cast<int>(program.integer("-ensemble", 1, 1));
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  const std::string shape = program.text("-truth", "smooth");
  if (shape != "smooth" && shape != "sharp")
    throw ivanov::InputError("-truth " + shape + ": must be smooth or sharp");
  settings.edges = shape == "sharp";
  const bool learns = program.text("-length") == "auto";
  const double length = learns ? 0 : program.real("-length", 0.2, 0);
  const std::string word = program.text("-smoothness");
  if (!word.empty() && word != "h1" && word != "squared")
    throw ivanov::InputError("-smoothness " + word + ": must be h1 or squared");
  const auto smoothness = word == "squared" ? ivanov::Smoothness::squared : ivanov::Smoothness::h1;
  std::filesystem::path vtk = program.text("-output");
  vtk = program.text("-vtk", vtk.empty() ? vtk : vtk.replace_extension(".vts"));
  if (!vtk.empty() && vtk.extension() != ".vts")
    throw ivanov::InputError("-vtk " + vtk.string() + ": must end in .vts");
  ivanov::Ref<Vec> truth;
  ivanov::Ref<Vec> x;
  if (!vtk.empty())
    program.add_output("-vtk", vtk, [&] {
      ivanov::write_paraview(vtk, {{"truth", truth}, {"reconstruction", x}});
    });
  program.check_command_line();

  const ivanov::Ensemble ensemble(PETSC_COMM_WORLD, groups);
  auto [levels, noise_norm] = diffusion::make(ensemble.comm(), settings);
  const bool has_metric = program.solver.options.ball == ivanov::BallType::quadratic ||
                          !program.text("-length").empty() || !word.empty();
  for (ivanov::Problem& level : levels) {
    level.metric = {};
    if (!has_metric) continue;
    level.metric =
        learns ? ivanov::learned_metric(level.dm, word.empty() ? std::nullopt : std::optional(smoothness))
               : ivanov::grid_metric(level.dm, {length, length, length}, smoothness);
  }
  truth = levels.back().truth;
  x = ivanov::duplicate(truth);
  for (int axis = 0; axis < settings.dimensions; ++axis)
    levels.back().axes.push_back({std::string(1, "xyz"[axis]), settings.cells + 1, {0, 1}});
  program.solver.options.noise_norm = noise_norm;
  return program.solve(levels, x);
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
