#include <filesystem>

#include "experiment.hpp"

namespace {

using ivanov::check;

constexpr const char* help = R"(Recovers x in -div(exp(x) grad u) = f from point readings of u.
  -dim 2        2 or 3
  -cells 64     a side; multigrid is fastest with many factors of two
  -sources 4
  -levels 1     solve coarse to fine on this many meshes
  -noise 0.01   relative to the data
  -seed 1
  -output, -output_truth, -output_data, -output_fit FILE
  -vtk FILE.vts   truth and reconstruction for ParaView; by default beside -output
  -state_ksp_*, -state_pc_*   options of the PDE solver
)";

void write_for_paraview(const std::string& path, const ivanov::Problem& problem, Vec x) {
  // An old file is replaced only once the new one is whole.
  const std::string partial = path + ".partial.vts";
  ivanov::Ref<PetscViewer> viewer;
  check(DMDASetUniformCoordinates(problem.dm, 0, 1, 0, 1, 0, 1));
  check(PetscViewerVTKOpen(PETSC_COMM_WORLD, partial.c_str(), FILE_MODE_WRITE, viewer.out()));
  for (const auto& [name, field] :
       {std::pair("truth", problem.truth.get()), std::pair("reconstruction", x)}) {
    check(PetscObjectSetName(reinterpret_cast<PetscObject>(field), name));
    check(VecView(field, viewer));
  }
  check(PetscViewerFlush(viewer));
  int rank = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  if (rank == 0) std::filesystem::rename(partial, path);
  check(PetscPrintf(PETSC_COMM_WORLD, "  written  %s\n", path.c_str()));
}

int run(ivanov::Program& program) {
  diffusion::Settings settings;
  settings.dimensions = static_cast<int>(program.integer("-dim", 2, 2));
  settings.cells = static_cast<PetscInt>(program.integer("-cells", settings.dimensions == 2 ? 64 : 16, 4));
  settings.sources = static_cast<int>(program.integer("-sources", 4, 1));
  settings.levels = static_cast<int>(program.integer("-levels", 1, 1));
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  std::filesystem::path vtk = program.text("-output");
  vtk = program.text("-vtk", vtk.empty() ? vtk : vtk.replace_extension(".vts"));
  if (!vtk.empty() && vtk.extension() != ".vts")
    throw ivanov::InputError("-vtk " + vtk.string() + ": must end in .vts");
  if (!vtk.empty()) ivanov::check_writable(PETSC_COMM_WORLD, vtk);

  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, settings);
  const ivanov::Ref<Vec> x = ivanov::duplicate(levels.back().truth);
  program.solver.options.noise_norm = noise_norm;
  const int status = program.solve(levels, x);
  if (!vtk.empty()) write_for_paraview(vtk, levels.back(), x);
  return status;
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
