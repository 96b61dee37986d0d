// A synthetic experiment for the heat equation: a first temperature, sensors, a true coefficient and noisy
// data.
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <memory>
#include <vector>

#include "heat.hpp"

namespace heat {

struct Experiment {
  ivanov::Problem problem;
  std::shared_ptr<Sweeps> sweeps;  ///< Its counts start at zero.
  double noise_norm = 0;
};

inline Ref<Vec> sampled(DM grid, const std::function<double(double, double)>& field) {
  Ref<Vec> vector;
  check(DMCreateGlobalVector(grid, vector.out()));
  DMDALocalInfo at;
  check(DMDAGetLocalInfo(grid, &at));
  const auto cells = static_cast<double>(at.mx - 1);
  const ivanov::WriteView entries(vector);
  double* entry = entries.begin();
  for (PetscInt j = at.ys; j < at.ys + at.ym; ++j) {
    for (PetscInt i = at.xs; i < at.xs + at.xm; ++i)
      *entry++ = field(static_cast<double>(i) / cells, static_cast<double>(j) / cells);
  }
  return vector;
}

/// The data come from the model that is inverted, so their only error is the noise.
inline Experiment make(MPI_Comm comm, const Settings& settings) {
  Ref<DM> grid;
  check(DMDACreate2d(comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, settings.cells + 1,
                     settings.cells + 1, PETSC_DECIDE, PETSC_DECIDE, 1, 1, nullptr, nullptr, grid.out()));
  check(DMSetUp(grid));
  std::vector<std::array<double, 3>> points;
  for (int j = 0; j < 10; ++j) {
    for (int i = 0; i < 10; ++i) points.push_back({0.05 + 0.1 * i, 0.05 + 0.1 * j, 0});
  }
  const Ref<Vec> initial = sampled(grid, [](double s, double t) {
    return std::cos(3 * M_PI * s) + std::cos(4 * M_PI * t) + std::cos(2 * M_PI * s) * std::cos(2 * M_PI * t);
  });
  Experiment experiment;
  const auto sweeps = experiment.sweeps =
      std::make_shared<Sweeps>(grid, initial, ivanov::point_observations(grid, points));
  ivanov::Problem& problem = experiment.problem;
  problem.truth = sampled(grid, [](double s, double t) {
    const auto bump = [&](double at_s, double at_t) {
      return std::exp(-30 * (std::pow(s - at_s, 2) + std::pow(t - at_t, 2)));
    };
    return bump(0.3, 0.35) - 0.8 * bump(0.7, 0.65);
  });
  problem.metric = ivanov::h1_metric(grid, 0.1);
  problem.objective.value = [sweeps](Vec x) { return sweeps->value(x); };
  problem.objective.gradient = [sweeps](Vec, Vec out) { sweeps->gradient(out); };

  experiment.noise_norm = settings.noise * std::sqrt(2 * sweeps->value(problem.truth));
  const auto times = static_cast<double>(sweeps->data.size());
  for (std::size_t time = 0; time < sweeps->data.size(); ++time) {
    Vec data = sweeps->data[time];
    ivanov::fill_normal(data, 100 * settings.seed + time);
    check(VecNormalize(data, nullptr));
    check(VecAYPX(data, experiment.noise_norm / std::sqrt(times), sweeps->residuals[time]));
  }
  sweeps->forward = 0;
  return experiment;
}

}  // namespace heat
