// A problem with its box, with a box that never binds and with none, and TAO's bound-constrained solvers told
// the weight. It is the files -matrix, -data and -metric, or a blurred image of -pixels a side, or else
// `diffusion`.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "benchmarks/bounded_peer.hpp"
#include "deblur/deblur.hpp"
#include "diffusion/experiment.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

struct Case {
  Problem problem;
  double noise_norm = 0;
  double rtol = 1e-3;
};

Ref<Vec> constant(Vec like, double value) {
  Ref<Vec> vector = duplicate(like);
  check(VecSet(vector, value));
  return vector;
}

Case non_negative(Mat matrix, Vec like, Vec data, double noise_norm) {
  Case made{{}, noise_norm};
  made.problem.model = linear_model(matrix);
  made.problem.data = data;
  made.problem.lower = duplicate(like);
  made.problem.upper = constant(like, PETSC_INFINITY);
  return made;
}

/// Discs of several sizes on a dark sky, with 1% noise.
Case image(PetscInt pixels, std::uint64_t seed) {
  const Problem photons = deblur::make(PETSC_COMM_WORLD, {pixels});
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(photons.dm, &info));
  const Ref<Vec> truth = duplicate(photons.truth);
  {
    const WriteView light(truth);
    deblur::for_each_pixel(info, [&](PetscInt own, PetscInt i, PetscInt j) {
      const auto kind = static_cast<double>((i / 24 * 7 + j / 24 * 3 + static_cast<PetscInt>(seed)) % 8);
      light[own] = std::hypot(i % 24 - 12, j % 24 - 12) < 0.8 + 0.7 * kind ? 8 - kind : 0;
    });
  }
  const Product blur = deblur::blur(photons.dm);
  const Ref<Vec> data = duplicate(truth);
  const Ref<Vec> noise = duplicate(truth);
  blur(truth, data);
  fill_normal(noise, seed);
  const double noise_norm = 0.01 * std::sqrt(dot(data, data));
  check(VecAXPY(data, noise_norm / std::sqrt(dot(noise, noise)), noise));
  Case made = non_negative(shell_matrix(truth, truth, blur, blur), truth, data, noise_norm);
  made.problem.truth = truth;
  return made;
}

Case read_case(Program& program) {
  const auto seed = static_cast<std::uint64_t>(program.integer("-seed", 1, 0));
  if (!program.text("-matrix").empty()) {
    const Ref<Mat> matrix = program.read_matrix("-matrix");
    Ref<Vec> like;
    check(MatCreateVecs(matrix, like.out(), nullptr));
    Case made = non_negative(matrix, like, program.read_vector("-data"), program.real("-noise_norm", 1, 0));
    if (!program.text("-metric").empty()) made.problem.metric.matrix = program.read_matrix("-metric");
    return made;
  }
  if (const long pixels = program.integer("-pixels", 0, 0)) return image(static_cast<PetscInt>(pixels), seed);
  const auto cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  const diffusion::Experiment experiment = diffusion::make(PETSC_COMM_WORLD, {2, cells, 4, 1, 0.01, seed});
  Case made{experiment.levels[0], experiment.noise_norm, 1e-2};
  // The sign of the truth is known, and that it lies between -1.1 and 1.4, which its peaks just exceed.
  const ReadView truth(made.problem.truth);
  const WriteView lower(made.problem.lower = duplicate(made.problem.truth));
  const WriteView upper(made.problem.upper = duplicate(made.problem.truth));
  for (PetscInt i = 0; i < truth.size(); ++i)
    (truth[i] < 0 ? lower[i] : upper[i]) = truth[i] < 0 ? -1.1 : 1.4;
  return made;
}

Summary contest(const std::string& name, const Case& posed, Recycle recycle, Vec x) {
  Solver solver;
  solver.options.noise_norm = posed.noise_norm;
  solver.options.rtol = posed.rtol;
  solver.options.recycle = recycle;
  solver.set_from_options();
  Summary summary = solver.solve(posed.problem, x);
  const Counts& counts = summary.counts;
  PetscInt size = 0;
  check(VecGetSize(x, &size));
  report(
      name,
      {{"products", counts.forward + counts.jacobian + counts.adjoint},
       {"solves", counts.pde_solves},
       {"metric_solves", counts.metric_solves},
       {"pairs", counts.products},
       {"lambda", summary.lambda.value_or(0)},
       {"seconds", summary.seconds},
       {"converged", summary.converged},
       {"error", summary.relative_error.value_or(0)},
       {"held", static_cast<double>(summary.on_lower_bound.value_or(0) + summary.on_upper_bound.value_or(0)) /
                    static_cast<double>(size)}},
      ivanov::name(summary.reason));
  return summary;
}

int run(Program& program) {
  Case posed = read_case(program);
  Problem& problem = posed.problem;
  Case unbounded = posed;
  unbounded.problem.lower = unbounded.problem.upper = nullptr;
  const Ref<Vec> x = duplicate(problem.lower);
  Case loose = posed;
  loose.problem.lower = constant(x, -1e9);
  loose.problem.upper = constant(x, 1e9);
  // The first run also sets up the model's solvers, which would flatter every ratio to it.
  contest("first", unbounded, Recycle::never, x);
  if (problem.model.recycler) {
    contest("recycled, unbounded", unbounded, Recycle::automatic, x);
    contest("recycled", posed, Recycle::automatic, x);
  }
  contest("unbounded", unbounded, Recycle::never, x);
  contest("loose", loose, Recycle::never, x);
  const Summary summary = contest("bounded", posed, Recycle::never, x);
  if (program.integer("-peers", 1, 0) == 0) return 0;

  if (!problem.metric.matrix) {
    const PetscInt local = ReadView(x).size();
    check(MatCreateAIJ(PETSC_COMM_WORLD, local, local, PETSC_DETERMINE, PETSC_DETERMINE, 1, nullptr, 0,
                       nullptr, problem.metric.matrix.out()));
    assemble(problem.metric.matrix);
    check(MatShift(problem.metric.matrix, 1));
  }
  if (problem.model.set_accuracy) problem.model.set_accuracy({1e-8, 1e-6});
  long fewest = 100 * summary.counts.products + 2000;  // A peer that has taken more than the best has lost.
  for (const std::string type : {"bqnls", "bnls", "bntr", "bntl", "tron", "gpcg", "blmvm", "bncg"}) {
    if (type == "gpcg" && !problem.model.linear) continue;
    const bool krylov = type != "bqnls" && type != "blmvm" && type != "bncg";
    for (const double forcing : krylov ? std::vector{0.1, 0.5, 0.01} : std::vector{0.0}) {
      BoundedPeer peer(problem, *summary.lambda, posed.rtol, fewest);
      bool converged = false;
      check(VecZeroEntries(x));
      const double time = seconds([&] { converged = peer.solve(type, forcing, x); });
      if (converged) fewest = std::min(fewest, peer.products);
      report("peer",
             {{"products", peer.products}, {"seconds", time}, {"converged", converged}, {"forcing", forcing}},
             type);
    }
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
