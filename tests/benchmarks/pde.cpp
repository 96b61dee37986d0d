// `diffusion` against TAO. -run lists what to run; each run gets fresh models, built outside its time.
#include <algorithm>
#include <cmath>
#include <map>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "benchmarks/tikhonov.hpp"
#include "diffusion/experiment.hpp"

namespace {
using namespace benchmark;
using Levels = std::vector<ivanov::Problem>;

constexpr double rtol = 1e-2;
constexpr double tau = 1.1;

/// Changes to the survey on which recycling is weak.
struct Variant {
  double advection = 0;     ///< The Peclet number of a flow along x, by upwind differences.
  bool everywhere = false;  ///< Readings at every node.
};

Ref<Mat> upwind_differences(DM grid, double advection) {
  Ref<Mat> matrix;
  DMDALocalInfo info;
  check(DMCreateMatrix(grid, matrix.out()));
  check(DMDAGetLocalInfo(grid, &info));
  const double flow = advection / static_cast<double>(info.mx - 1);
  for (PetscInt j = std::max<PetscInt>(info.ys, 1); j < std::min(info.ys + info.ym, info.my - 1); ++j) {
    for (PetscInt i = std::max<PetscInt>(info.xs, 1); i < std::min(info.xs + info.xm, info.mx - 1); ++i) {
      const MatStencil nodes[] = {{0, j, i, 0}, {0, j, i - 1, 0}};
      const double values[] = {flow, i > 1 ? -flow : 0};
      check(MatSetValuesStencil(matrix, 1, nodes, 2, nodes, values, INSERT_VALUES));
    }
  }
  ivanov::assemble(matrix);
  return matrix;
}

ivanov::Pde varied(DM grid, const diffusion::Settings& settings, const Variant& variant) {
  const ivanov::Pde plain = diffusion::survey(grid, settings);
  ivanov::Pde pde = plain;
  if (variant.everywhere) {
    check(DMCreateMatrix(grid, pde.observation.out()));
    check(MatShift(pde.observation, 1));
  }
  if (variant.advection == 0) return pde;
  const Ref<Mat> flow = upwind_differences(grid, variant.advection);
  pde.symmetric = false;
  pde.residual = [=](const ivanov::PdePoint& at, Vec c) {
    plain.residual(at, c);
    check(MatMultAdd(flow, at.u, c, c));
  };
  pde.state_jacobian = [=](const ivanov::PdePoint& at, Mat matrix) {
    plain.state_jacobian(at, matrix);
    check(MatAXPY(matrix, 1, flow, SAME_NONZERO_PATTERN));
  };
  return pde;
}

/// Each cycle of multigrid has one solve on its coarsest grid.
ivanov::Pde counting_cycles(ivanov::Pde pde, long& cycles) {
  pde.configure = [configure = pde.configure, &cycles](KSP solver) {
    configure(solver);
    PC multigrid = nullptr;
    KSP coarsest = nullptr;
    check(KSPGetPC(solver, &multigrid));
    check(PCMGGetCoarseSolve(multigrid, &coarsest));
    const auto count = [](KSP, Vec, Vec, void* sum) { return ++*static_cast<long*>(sum), PetscErrorCode(0); };
    check(KSPSetPreSolve(coarsest, count, &cycles));
  };
  return pde;
}

/// Tenfold steps until the window is bracketed, then secant steps in logarithms. Solves are loose until one
/// lands in the window.
bool search(Tikhonov& peer, double delta, double loose, bool tight_at_end, double& weight, Vec x) {
  const double target = std::log((1 + tau) / 2 * delta);
  std::vector<std::pair<double, double>> seen;
  bool bracketed = false;
  for (int attempt = 0; attempt < 40; ++attempt) {
    const auto inside = [&] { return peer.misfit() > delta && peer.misfit() <= tau * delta; };
    peer.solve(weight, loose, x);
    if (inside() && (!tight_at_end || (peer.solve(weight, rtol, x) && inside()))) return true;
    const double excess = std::log(peer.misfit()) - target;
    double step = std::copysign(std::log(10.0), -excess);
    bracketed = bracketed || (!seen.empty() && seen.back().second * excess < 0);
    if (bracketed) {
      const double slope = (excess - seen.back().second) / (std::log(weight) - seen.back().first);
      step = slope > 0 ? std::clamp(-excess / slope, -std::log(10.0), std::log(10.0)) : step / 8;
    }
    seen.emplace_back(std::log(weight), excess);
    weight *= std::exp(step);
  }
  return false;
}

class Contest {
 public:
  Contest(const diffusion::Settings& settings, const Variant& variant)
      : settings_(settings), variant_(variant), experiment_(diffusion::make(PETSC_COMM_WORLD, settings)) {
    if (variant.everywhere || variant.advection > 0) vary_data();
  }

  /// A run is a name, followed for a peer by its settings: told:nls:0:0.1 or search:nls:0:0.1:0.3.
  void run(const std::string& description) {
    std::string words = description;
    std::replace(words.begin(), words.end(), ':', ' ');
    std::string kind;
    PeerSettings peer;
    double loose = rtol;
    std::istringstream(words) >> kind >> peer.type >> peer.full_below >> peer.forcing >> loose;
    Levels levels;
    for (const auto& level : experiment_.levels) {
      if (kind == "levels" || kind == "search_levels" || &level == &experiment_.levels.back())
        levels.push_back(diffusion::level(level.dm, settings_, level.data));
    }
    long cycles = 0;
    levels.back().model =
        ivanov::pde_model(counting_cycles(varied(levels.back().dm, settings_, variant_), cycles));
    for (std::size_t i = 0; i < levels.size() && kind.rfind("search", 0) == 0; ++i) measure_delta(levels[i]);
    const Ref<Vec> x = ivanov::duplicate(levels.back().truth);
    figures_.clear();
    const double time = seconds([&] {
      if (kind == "ivanov" || kind == "levels" || kind == "exact") solve(levels, kind != "exact", x);
      if (kind == "told") {
        Tikhonov told(levels.back(), peer);
        if (exact_solves_ > 0) told.max_solves = 2 * exact_solves_;
        figures_["converged"] = told.solve(weight_, rtol, x);
      }
      if (kind == "search" || kind == "search_levels") search_levels(levels, peer, loose, x);
      if (kind == "state")
        levels.back().model.evaluate(levels.back().truth, ivanov::duplicate(levels.back().data));
    });
    figures_["seconds"] = time;
    figures_["solves"] = static_cast<double>(levels.back().model.solves());
    figures_["cycles"] = static_cast<double>(cycles);
    check(VecAXPY(x, -1, levels.back().truth));
    figures_["error"] = std::sqrt(dot(x, x) / dot(levels.back().truth, levels.back().truth));
    report(kind, figures_, description);
  }

 private:
  /// These data come from the inversion's own mesh.
  void vary_data() {
    ivanov::Problem& level = experiment_.levels.back();
    const ivanov::Pde pde = varied(level.dm, settings_, variant_);
    level.data = ivanov::data_vector(pde);
    ivanov::pde_model(pde).evaluate(level.truth, level.data);
    const Ref<Vec> noise = ivanov::duplicate(level.data);
    ivanov::fill_normal(noise, settings_.seed);
    experiment_.noise_norm = settings_.noise * std::sqrt(dot(level.data, level.data));
    check(VecAXPY(level.data, experiment_.noise_norm / std::sqrt(dot(noise, noise)), noise));
  }

  void measure_delta(const ivanov::Problem& level) {
    if (deltas_.count(level.dm)) return;
    const Ref<Vec> difference = diffusion::exact_data(level.dm, settings_);
    check(VecAXPY(difference, -1, level.data));
    deltas_[level.dm] = dot(difference, difference) / 2;
  }

  void solve(const Levels& levels, bool recycle, Vec x) {
    ivanov::Solver solver;
    solver.options.noise_norm = experiment_.noise_norm;
    solver.options.rtol = rtol;
    solver.set_from_options();
    if (!recycle) solver.options.recycle = ivanov::Recycle::never;
    const ivanov::Summary summary = solver.solve(levels, x);
    if (levels.size() == 1) weight_ = summary.lambda.value();
    if (!recycle) exact_solves_ = summary.counts.pde_solves;
    figures_["converged"] = summary.converged;
    figures_["products"] = static_cast<double>(summary.counts.products);
    figures_["steps"] = summary.steps;
    figures_["library"] = 1 - (summary.model_seconds + summary.metric_seconds) / summary.seconds;
  }

  void search_levels(const Levels& levels, const PeerSettings& settings, double loose, Vec x) {
    Ref<Vec> point = ivanov::duplicate(levels.front().truth);
    double weight = 0;
    double first_gradient = 0;
    for (std::size_t i = 0; i < levels.size(); ++i) {
      Tikhonov peer(levels[i], settings);
      peer.first_gradient = first_gradient;
      if (i == 0) weight = peer.first_weight();
      if (i > 0) {
        Ref<Mat> interpolation;
        const Ref<Vec> coarse = std::exchange(point, ivanov::duplicate(levels[i].truth));
        check(DMCreateInterpolation(levels[i - 1].dm, levels[i].dm, interpolation.out(), nullptr));
        check(MatMult(interpolation, coarse, point));
      }
      figures_["converged"] =
          search(peer, deltas_.at(levels[i].dm), loose, i + 1 == levels.size(), weight, point);
      first_gradient = peer.first_gradient;
    }
    check(VecCopy(point, x));
  }

  diffusion::Settings settings_;
  Variant variant_;
  diffusion::Experiment experiment_;
  /// The peer is told each level's exact noise level, with the discretisation error that Ivanov must
  /// estimate.
  std::map<DM, double> deltas_;
  std::map<std::string, double> figures_;
  long exact_solves_ = 0;
  double weight_ = 0;  ///< The lambda of Ivanov's one-level run.
};

int run(ivanov::Program& program) {
  diffusion::Settings settings;
  settings.dimensions = static_cast<int>(program.integer("-dim", 2, 2));
  settings.cells = static_cast<PetscInt>(program.integer("-cells", 64, 4));
  settings.sources = static_cast<int>(program.integer("-sources", 4, 1));
  settings.levels = static_cast<int>(program.integer("-levels", 1, 1));
  settings.noise = program.real("-noise", 0.01, 0);
  settings.seed = program.integer("-seed", 1, 0);
  Contest contest(settings, {program.real("-advection", 0, 0), program.integer("-everywhere", 0, 0) > 0});
  std::istringstream runs(program.text("-run", "ivanov"));
  for (std::string description; std::getline(runs, description, ',');) contest.run(description);
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, "See run.py.\n", run); }
