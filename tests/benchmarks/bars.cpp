// The error bars of `diffusion`. It writes them to -folder, with the Jacobian for the dense answer.
#include <algorithm>
#include <string>
#include <vector>

#include "benchmarks/report.hpp"
#include "diffusion/experiment.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

/// On one rank.
void write_jacobian(const Problem& problem, Vec x, const std::string& path) {
  const Ref<Vec> unit = duplicate(problem.data);
  const Ref<Vec> row = duplicate(x);
  problem.model.set_accuracy({});
  problem.model.evaluate(x, unit);
  Mat jacobian = problem.model.jacobian(x);
  const PetscInt rows = ReadView(unit).size();
  const PetscInt columns = ReadView(x).size();
  const Ref<Vec> all = make_vector(PETSC_COMM_WORLD, rows * columns);
  for (PetscInt i = 0; i < rows; ++i) {
    check(VecZeroEntries(unit));
    WriteView{unit}[i] = 1;
    check(MatMultTranspose(jacobian, unit, row));
    std::copy_n(ReadView(row).begin(), columns, &WriteView(all)[i * columns]);
  }
  write_array(path, all, {{rows, columns}});
}

int run(Program& program) {
  diffusion::Settings settings;
  settings.dimensions = static_cast<int>(program.integer("-dim", 2, 2));
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 64, 4));
  settings.sources = static_cast<int>(program.integer("-sources", 4, 1));
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  const diffusion::Experiment experiment = diffusion::make(PETSC_COMM_WORLD, settings);
  const std::vector<Problem>& levels = experiment.levels;
  const Ref<Vec> x = duplicate(levels[0].truth);
  Solver solver;
  solver.options.noise_norm = experiment.noise_norm;
  solver.options.rtol = 1e-2;
  solver.options.recycle = Recycle::never;
  const Summary exact = solver.solve(levels, x);
  solver.options.recycle = Recycle::automatic;
  solver.options.error_bars = true;
  solver.set_from_options();
  Summary summary;
  Ref<Vec> deviation;
  const double time = seconds([&] {
    summary = solver.solve(levels, x);
    deviation = solver.posterior().deviation();
  });
  report("bars", {{"inversion", exact.counts.pde_solves},
                  {"solves", summary.error_bar_counts.value().pde_solves},
                  {"inversion_seconds", exact.seconds},
                  {"seconds", time - summary.seconds},
                  {"lambda", *summary.lambda},
                  {"delta", *summary.delta}});
  write_vector(program.text("-folder") + "/deviation.npy", deviation);
  write_jacobian(levels[0], x, program.text("-folder") + "/jacobian.npy");
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
