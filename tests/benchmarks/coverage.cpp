// How much of a truth that is drawn from the prior the error bars of `diffusion` cover, for each aim.
#include <cmath>
#include <cstdint>
#include <vector>

#include "benchmarks/report.hpp"
#include "diffusion/experiment.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

/// On one rank.
double covered(Vec x, Vec truth, Vec bars) {
  const ReadView found(x), real(truth), error(bars);
  double count = 0;
  for (PetscInt i = 0; i < found.size(); ++i) count += std::abs(found[i] - real[i]) <= 2 * error[i] ? 1 : 0;
  return count / static_cast<double>(found.size());
}

int run(Program& program) {
  const auto cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  const long draws = program.integer("-draws", 10, 1);
  Problem problem = diffusion::make(PETSC_COMM_WORLD, {2, cells}).levels[0];
  const Ref<Vec> x = duplicate(problem.truth);
  const Ref<Vec> noise = duplicate(problem.data);
  const double sigma = 0.005;
  check(VecSet(problem.sigma = duplicate(noise), sigma));
  const std::vector<Aim> aims = {Aim::middle, Aim::automatic, Aim::fitted, Aim::likeliest};
  std::vector<double> shares(aims.size() + 1);
  std::vector<long> solves(shares.size());
  std::vector<double> times(shares.size());
  std::vector<double> errors(shares.size());
  for (std::uint64_t seed = 101; seed < 101U + draws; ++seed) {
    // Its deviation is then about one half.
    check(VecScale(problem.truth = sample_prior(problem.metric, x, seed), 0.15));
    problem.model.set_accuracy({});
    problem.model.evaluate(problem.truth, problem.data);
    fill_normal(noise, 1000 + seed);
    check(VecAXPY(problem.data, sigma, noise));
    for (std::size_t i = 0; i < aims.size(); ++i) {
      Solver solver;
      solver.options.aim = aims[i];
      solver.options.rtol = 1e-2;
      solver.options.error_bars = true;
      solver.set_from_options();
      const Summary summary = solver.solve(problem, x);
      solves[i] += summary.counts.pde_solves;
      times[i] += summary.seconds;
      errors[i] += *summary.relative_error;
      shares[i] += covered(x, problem.truth, solver.posterior().error());
      if (i == 0) shares.back() += covered(x, problem.truth, solver.posterior().deviation());
    }
  }
  const auto mean = [&](double sum) { return sum / static_cast<double>(draws); };
  for (std::size_t i = 0; i < shares.size(); ++i) {
    report("coverage", {{"covered", mean(shares[i])},
                        {"solves", mean(static_cast<double>(solves[i]))},
                        {"seconds", mean(times[i])},
                        {"error", mean(errors[i])}});
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
