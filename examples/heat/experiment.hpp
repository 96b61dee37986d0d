// A synthetic experiment for the heat equation: a first temperature, sensors, a true coefficient and noisy
// data.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "heat.hpp"

namespace heat {

struct Settings {
  PetscInt cells = 32;  ///< A side.
  PetscInt steps = 16;
  double noise = 0.01;  ///< Relative to the data.
  std::uint64_t seed = 1;
};

struct Experiment {
  ivanov::Transient pde;
  ivanov::Problem problem;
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
  const auto equation = std::make_shared<Equation>(grid, initial, 0.08, settings.steps);
  Experiment experiment;
  ivanov::Transient& pde = experiment.pde = ivanov::transient_of(
      equation->stepper, equation->by_coefficient, [equation](int, Vec x) { equation->set_coefficient(x); });
  pde.time_invariant = pde.symmetric = true;
  pde.observation = ivanov::point_observations(grid, points);
  pde.reading_times = {{0.02, 0.04, 0.06, 0.08}};
  pde.prefix = "";

  ivanov::Problem& problem = experiment.problem;
  problem.truth = sampled(grid, [](double s, double t) {
    const auto bump = [&](double at_s, double at_t) {
      return std::exp(-30 * (std::pow(s - at_s, 2) + std::pow(t - at_t, 2)));
    };
    return bump(0.3, 0.35) - 0.8 * bump(0.7, 0.65);
  });
  problem.metric = ivanov::h1_metric(grid, 0.1);
  problem.model = ivanov::transient_model(pde);
  problem.data = ivanov::transient_data_vector(pde);
  if (!problem.model.evaluate(problem.truth, problem.data))
    throw ivanov::InputError("the time steps fail for the true coefficient");
  const Ref<Vec> noise = ivanov::duplicate(problem.data);
  ivanov::fill_normal(noise, settings.seed);
  check(VecNormalize(noise, nullptr));
  check(VecNorm(problem.data, NORM_2, &experiment.noise_norm));
  check(VecAXPY(problem.data, experiment.noise_norm *= settings.noise, noise));
  return experiment;
}

/// The same problem as a value and a gradient, which is all that a hand-written adjoint gives.
inline ivanov::Problem with_gradient_only(const ivanov::Problem& whole) {
  ivanov::Problem problem = whole;
  problem.model = {};
  problem.data = nullptr;
  const Ref<Vec> residual = ivanov::duplicate(whole.data);
  problem.objective.value = [=](Vec x) {
    if (!whole.model.evaluate(x, residual)) return HUGE_VAL;
    PetscScalar square = 0;
    check(VecAXPY(residual, -1, whole.data));
    check(VecDot(residual, residual, &square));
    return PetscRealPart(square) / 2;
  };
  problem.objective.gradient = [=](Vec x, Vec out) {
    check(MatMultTranspose(whole.model.jacobian(x), residual, out));
  };
  return problem;
}

}  // namespace heat
