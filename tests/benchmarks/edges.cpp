// A ball of total variation, and the peers that are told its weight. It is the files -matrix and -data with
// x >= 0 on -pixels a side, or without them a blurred image of that size, or else `diffusion` with
// inclusions. BRGN has only the anisotropic kind, which -anisotropic 1 gives to all.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <sstream>
#include <string>
#include <vector>

#include "benchmarks/edge_peers.hpp"
#include "deblur/deblur.hpp"
#include "diffusion/experiment.hpp"
#include "pde/array_grid.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

struct Case {
  Problem problem;
  Ref<Vec> like;
  long side = 0;
  double noise_norm = 0;
};

double distance(Vec x, Vec reference) {
  const Ref<Vec> difference = duplicate(x);
  check(VecWAXPY(difference, -1, reference, x));
  return std::sqrt(dot(difference, difference) / dot(reference, reference));
}

/// A disc, a bar and a ring, with 1% noise. The blur is as many pixels wide on any grid.
Case image(PetscInt pixels, std::uint64_t seed) {
  const Problem photons = deblur::make(PETSC_COMM_WORLD, {pixels});
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(photons.dm, &info));
  Case made{{}, duplicate(photons.truth), pixels};
  const Ref<Vec> truth = made.problem.truth = duplicate(made.like);
  deblur::for_each_pixel(info, [&, light = WriteView(truth)](PetscInt own, PetscInt i, PetscInt j) {
    const double x = (static_cast<double>(i) + 0.5) / static_cast<double>(pixels);
    const double y = (static_cast<double>(j) + 0.5) / static_cast<double>(pixels);
    const bool bar = std::abs(x - 0.5) < 0.35 && std::abs(y - 0.2 - 0.1 * x) < 0.06;
    light[own] = (std::hypot(x - 0.3, y - 0.6) < 0.17 ? 1 : 0) + (bar ? 0.6 : 0) +
                 (std::abs(std::hypot(x - 0.72, y - 0.68) - 0.13) < 0.04 ? 1.5 : 0);
  });
  const Product blur = deblur::blur(photons.dm);
  const Ref<Vec> data = made.problem.data = duplicate(truth);
  const Ref<Vec> noise = duplicate(truth);
  blur(truth, data);
  fill_normal(noise, seed);
  made.noise_norm = 0.01 * std::sqrt(dot(data, data));
  check(VecAXPY(data, made.noise_norm / std::sqrt(dot(noise, noise)), noise));
  made.problem.model = linear_model(shell_matrix(truth, truth, blur, blur));
  return made;
}

Case read_case(Program& program) {
  const auto seed = static_cast<std::uint64_t>(program.integer("-seed", 1, 0));
  const long pixels = program.integer("-pixels", 0, 0);
  if (!program.text("-matrix").empty()) {
    const Ref<Mat> matrix = program.read_matrix("-matrix");
    Case made{{}, nullptr, pixels, program.real("-noise_norm", 1, 0)};
    check(MatCreateVecs(matrix, made.like.out(), nullptr));
    made.problem.model = linear_model(matrix);
    made.problem.data = program.read_vector("-data");
    made.problem.lower = duplicate(made.like);
    check(VecSet(made.problem.upper = duplicate(made.like), PETSC_INFINITY));
    return made;
  }
  if (pixels > 0) return image(static_cast<PetscInt>(pixels), seed);
  const auto cells = static_cast<PetscInt>(program.integer("-cells", 32, 4));
  const diffusion::Experiment experiment =
      diffusion::make(PETSC_COMM_WORLD, {2, cells, 4, 1, 0.01, seed, true});
  Case made{experiment.levels[0], duplicate(experiment.levels[0].truth), cells + 1, experiment.noise_norm};
  made.problem.metric = {};
  return made;
}

/// Each component's terms stand alone.
Ref<Mat> stacked(const std::vector<Ref<Mat>>& components) {
  const Mat parts[] = {components[0], components[1]};
  Ref<Mat> nest;
  Ref<Mat> whole;
  check(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 1, nullptr, parts, nest.out()));
  check(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, whole.out()));
  return whole;
}

/// By the power method, at x.
double squared_jacobian_norm(const Problem& problem, Vec x) {
  const Ref<Vec> image = duplicate(problem.data);
  const Ref<Vec> direction = duplicate(x);
  problem.model.evaluate(x, image);
  fill_normal(direction, 1);
  double largest = 0;
  for (int i = 0; i < 20; ++i) {
    check(MatMult(problem.model.jacobian(x), direction, image));
    check(MatMultTranspose(problem.model.jacobian(x), image, direction));
    check(VecNormalize(direction, &largest));
  }
  return largest;
}

/// The relative change of x over each ten iterations.
class Change {
 public:
  double after(Vec x) {
    if (count_++ % 10 != 0) return last_;
    if (earlier_) last_ = distance(earlier_, x);
    check(VecCopy(x, earlier_ = duplicate(x)));
    return last_;
  }

 private:
  Ref<Vec> earlier_;
  long count_ = 0;
  double last_ = INFINITY;
};

/// Tenfold steps down from the weight at which a thousandth of the first misfit balances the answer's R, and
/// then secant steps. Solves are warm, and end at ten times the `change` until one lands in the window.
bool search(EdgePeer& peer, double weight, double change, double delta, Vec x) {
  const auto solved = [&](double tolerance) {
    peer.solve(weight, x, [&, moving = Change(), limit = peer.products + 20000](Vec at) mutable {
      return moving.after(at) <= tolerance || peer.products > limit;
    });
    const double misfit = peer.misfit(x);
    return misfit > delta && misfit <= 1.1 * delta;
  };
  double last_weight = 0;
  double last_excess = 0;
  for (int attempt = 0; attempt < 30; ++attempt) {
    if (solved(10 * change) && solved(change)) return true;
    const double excess = std::log(peer.misfit(x) / (1.05 * delta));
    const double slope = attempt > 0 ? (excess - last_excess) / std::log(weight / last_weight) : 0;
    last_weight = weight;
    last_excess = excess;
    weight *= std::clamp(std::exp(-excess / std::max(slope, 1e-9)), 0.1, 10.0);
  }
  return false;
}

std::vector<EdgeSettings> settings_to_try(bool anisotropic, double mean_term) {
  std::vector<EdgeSettings> all;
  for (const double step : {30.0, 10.0, 100.0, 3.0, 300.0, 1.0, 1000.0}) {
    for (const double relaxation : {1.9, 1.0}) all.push_back({"primal_dual", step, relaxation});
  }
  for (const double smoothing : {0.01, 0.02, 0.005, 0.04}) {
    for (const double pairs : {10.0, 40.0}) all.push_back({"lbfgs", smoothing * mean_term, pairs});
    for (const double forcing : {0.1, 0.5}) {
      if (anisotropic) all.push_back({"brgn", smoothing * mean_term, forcing});
    }
  }
  return all;
}

int run(Program& program) {
  Case posed = read_case(program);
  Problem& problem = posed.problem;
  const bool anisotropic = program.integer("-anisotropic", 0, 0) > 0;
  const long patience = program.integer("-patience", 10, 0);
  const bool searches = program.integer("-search", 0, 0) > 0;
  problem.differences = {array_differences(posed.like, {posed.side, posed.side}, {1, 1}).components};
  if (anisotropic) problem.differences.components = {stacked(problem.differences.components)};
  const Ref<Vec> x = duplicate(posed.like);
  Solver solver;
  solver.options.ball = BallType::tv;
  solver.options.noise_norm = posed.noise_norm;
  solver.set_from_options();
  const Summary ours = solver.solve(problem, x);
  const long products = ours.counts.forward + ours.counts.jacobian + ours.counts.adjoint;
  const Ref<Vec> exact = duplicate(x);
  if (patience > 0) {
    solver.options.multiplier = ours.lambda;
    solver.options.rtol = 2e-5;
    solver.options.max_it = 1000;
    check(VecCopy(x, exact));
    if (!solver.solve_from(problem, exact).converged) throw Error("the reference has not converged");
  }
  const double accuracy = distance(x, exact);
  report("ivanov", {{"products", products},
                    {"solves", ours.counts.pde_solves},
                    {"seconds", ours.seconds},
                    {"converged", ours.converged},
                    {"distance", accuracy},
                    {"error", ours.relative_error.value_or(0)}});
  if (patience == 0) return 0;

  if (problem.model.set_accuracy) problem.model.set_accuracy({1e-7, 1e-5});
  const double squared_norm = squared_jacobian_norm(problem, exact);
  const auto solves = [&] { return problem.model.solves ? problem.model.solves() : 0; };
  const auto terms = static_cast<double>((anisotropic ? 2 : 1) * posed.side * posed.side);
  std::map<std::string, long> fewest;  // A setting that has taken more than its method's best has lost.
  for (const EdgeSettings& settings : settings_to_try(anisotropic, *ours.rho / terms)) {
    long& limit = fewest.try_emplace(settings.type, patience * products).first->second;
    EdgePeer peer(problem, settings, squared_norm);
    Change moving;
    double change = 0;
    double away = INFINITY;
    const long earlier = solves();
    check(VecZeroEntries(x));
    const double time = seconds([&] {
      peer.solve(*ours.lambda, x, [&](Vec at) {
        change = moving.after(at);
        away = distance(at, exact);
        return away <= accuracy || peer.products > limit || !(away < 1e3);
      });
    });
    std::ostringstream name;
    name << settings.scale << " " << settings.other;
    const bool converged = away <= accuracy;
    report(settings.type,
           {{"products", peer.products},
            {"solves", solves() - earlier},
            {"seconds", time},
            {"converged", converged},
            {"distance", away}},
           name.str());
    if (converged) limit = std::min(limit, peer.products);
    if (!converged || !searches) continue;
    EdgePeer searcher(problem, settings, squared_norm);
    bool found = false;
    check(VecZeroEntries(x));
    const double first = 1e-3 * searcher.misfit(x) / *ours.rho;
    const double all = seconds([&] { found = search(searcher, first, change, *ours.delta, x); });
    report("search", {{"products", searcher.products}, {"seconds", all}, {"converged", found}},
           settings.type + " " + name.str());
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
