#include <filesystem>
#include <string>

#include "experiment.hpp"

namespace {
using namespace impedance;

constexpr const char* help = R"(Images objects in a tank of water from currents and voltages at 32 electrodes.
x is the change in log conductivity. Without files it makes its own data.
  -reference FILE   of the water alone: Injref, Mpat and Uelref
  -data FILE        with the objects: Uel
  -sigma 0.005      the deviation of a voltage's change
  -edges 3          of the mesh, under each electrode
  -ball quadratic   H1; or tv, for objects with edges; or l1
  -seed 1           of the noise in made-up data
  -output, -output_truth, -output_data, -output_fit FILE
  -output_image FILE   x on 256 x 256 pixels, top row first
  -vtk FILE.vtu        x on the mesh, for ParaView; by default beside -output_image or -output
  -state_ksp_*, -state_pc_*   options of the PDE solver
)";

Ref<Vec> measured_change(ivanov::Program& program, const Survey& survey) {
  const auto readings = [&](const std::string& option) {
    Ref<Vec> values = program.read_vector(option);
    PetscInt size = 0;
    check(VecGetSize(values, &size));
    const std::size_t needed = survey.currents.size() * survey.readings.size();
    if (static_cast<std::size_t>(size) == needed) return values;
    throw ivanov::InputError(option + " " + program.text(option) + " has " + std::to_string(size) +
                             " readings, but the survey makes " + std::to_string(needed));
  };
  const Ref<Vec> water = readings("-reference");
  Ref<Vec> change = readings("-data");
  check(VecAXPY(change, -1, water));
  return change;
}

int run(ivanov::Program& program) {
  const std::string reference = program.text("-reference");
  const double sigma = program.real("-sigma", 0.005, 0);
  const auto edges = static_cast<PetscInt>(program.integer("-edges", 3, 1));
  const auto seed = program.integer("-seed", 1, 0);
  const std::string image = program.text("-output_image");
  std::filesystem::path vtk = image.empty() ? program.text("-output") : image;
  vtk = program.text("-vtk", vtk.empty() ? vtk : vtk.replace_extension(".vtu"));
  if (reference.empty() != program.text("-data").empty())
    throw ivanov::InputError("give both -reference and -data, or neither");
  if (!vtk.empty() && vtk.extension() != ".vtu")
    throw ivanov::InputError("-vtk " + vtk.string() + ": must end in .vtu");

  const auto disc = tank_mesh(PETSC_COMM_WORLD, edges);
  const Ref<Vec> x = ivanov::duplicate(disc->layout());
  if (!image.empty())
    program.add_output("-output_image", image, [&] {
      ivanov::write_array(image, image_of(*disc, x), {{pixels, pixels}}, "image");
    });
  if (!vtk.empty())
    program.add_output("-vtk", vtk, [&] {
      ivanov::write_paraview(vtk, mesh_of(*disc), {{"reconstruction", x}});
    });
  // Sigma stands mostly for the error of the model itself, which a closer fit would only chase.
  program.solver.options.rtol = 1e-2;
  program.solver.options.aim = ivanov::Aim::middle;
  program.check_command_line();
  if (!image.empty()) ivanov::check_output(PETSC_COMM_WORLD, image);

  const Survey survey = reference.empty() ? made_up_survey() : read_survey(reference);
  const Ref<Vec> change = reference.empty() ? made_up_change(PETSC_COMM_WORLD, survey, edges + 1, sigma, seed)
                                            : measured_change(program, survey);
  ivanov::Problem problem =
      difference_problem(*disc, equation(disc, survey.currents, survey.readings), change, sigma);
  if (program.solver.options.ball != ivanov::BallType::quadratic) problem.metric = {};
  if (program.solver.options.ball == ivanov::BallType::tv) problem.differences = gradient(*disc);
  if (reference.empty()) problem.truth = disc->sample(made_up_truth);
  return program.solve(problem, x);
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
