// What each aim, a learned metric and an unknown noise level cost on `diffusion`, over several draws of the
// noise.
#include <cmath>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "benchmarks/report.hpp"
#include "diffusion/experiment.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

int run(Program& program) {
  diffusion::Settings settings;
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 64, 4));
  settings.sources = static_cast<int>(program.integer("-sources", 4, 1));
  settings.levels = static_cast<int>(program.integer("-levels", 1, 1));
  const long draws = program.integer("-draws", 6, 1);
  const std::string only = program.text("-only");
  std::vector<Problem> levels = diffusion::make(PETSC_COMM_WORLD, settings).levels;
  const Ref<Vec> x = duplicate(levels.back().truth);
  const Ref<Vec> data = levels.back().data;
  const Ref<Vec> clean = diffusion::exact_data(levels.back().dm, settings);
  const Ref<Vec> sigma = duplicate(data);
  double size = 0;
  check(VecNorm(clean, NORM_2, &size));
  const double deviation = 0.01 * size / std::sqrt(static_cast<double>(ReadView(data).size()));
  check(VecSet(sigma, deviation));

  const std::map<std::string, Aim> aims = {{"middle", Aim::middle},
                                           {"fitted", Aim::fitted},
                                           {"likeliest", Aim::likeliest},
                                           {"learned, likeliest", Aim::likeliest}};
  for (const std::string name :
       {"middle", "auto", "fitted", "likeliest", "learned", "learned, likeliest", "estimated"}) {
    if (!only.empty() && name != only) continue;
    for (Problem& level : levels) {
      level.sigma = sigma;
      level.metric = name.find("learned") == 0 ? learned_metric(level.dm) : h1_metric(level.dm, 0.2);
    }
    Solver solver;
    solver.options.rtol = 1e-2;
    solver.options.estimate_noise = name == "estimated";
    if (aims.count(name)) solver.options.aim = aims.at(name);
    solver.set_from_options();
    std::map<std::string, double> means;
    for (std::uint64_t seed = 101; seed < 101U + draws; ++seed) {
      fill_normal(data, seed);
      check(VecAYPX(data, deviation, clean));
      const Summary summary = solver.solve(levels, x);
      const auto add = [&](const char* key, double value) {
        means[key] += value / static_cast<double>(draws);
      };
      add("solves", static_cast<double>(summary.levels.back().counts.pde_solves));
      add("seconds", summary.seconds);
      add("error", summary.relative_error.value_or(NAN));
      add("converged", summary.converged);
    }
    report(name, means);
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
