// A synthetic survey for the diffusion equation: sources, sensors, a true coefficient and noisy data.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "equation.hpp"

namespace diffusion {

struct Settings {
  int dimensions = 2;
  PetscInt cells = 64;  ///< A side, on the finest level.
  int sources = 4;
  int levels = 1;
  double noise = 0.01;  ///< Relative to the data.
  std::uint64_t seed = 1;
  bool edges = false;  ///< Whether the inclusions have sharp edges.
};

struct Experiment {
  std::vector<ivanov::Problem> levels;
  /// How far the data lie from the truth's prediction: the noise and the meshes' difference together.
  double noise_norm = 0;
};

inline Field bump(int dimensions, const Point& centre, double width, double height) {
  return [=](const Point& at) {
    double squared = 0;
    for (int axis = 0; axis < dimensions; ++axis) squared += std::pow(at[axis] - centre[axis], 2);
    return height * std::exp(-squared / (2 * width * width));
  };
}

/// One inclusion that conducts well, and one that conducts badly.
inline Field truth(const Settings& settings) {
  const Field high = bump(settings.dimensions, {0.35, 0.6, 0.45}, 0.13, 1.5);
  const Field low = bump(settings.dimensions, {0.7, 0.3, 0.6}, 0.11, -1.2);
  if (!settings.edges) return [=](const Point& at) { return high(at) + low(at); };
  return [=](const Point& at) { return high(at) > 0.6 ? 1.5 : low(at) < -0.5 ? -1.2 : 0; };
}

/// Smooth sources on a ring, alternately high and low in three dimensions.
inline std::vector<Field> sources(const Settings& settings) {
  std::vector<Field> fields;
  for (int i = 0; i < settings.sources; ++i) {
    const double angle = 2 * M_PI * (i + 0.5) / settings.sources;
    fields.push_back(bump(settings.dimensions,
                          {0.5 + 0.3 * std::cos(angle), 0.5 + 0.3 * std::sin(angle), i % 2 ? 0.7 : 0.3}, 0.15,
                          100));
  }
  return fields;
}

/// A lattice of 15^2 or 7^3 sensors.
inline std::vector<Point> sensors(int dimensions) {
  const int side = dimensions == 2 ? 15 : 7;
  const auto place = [&](int index) { return (index % side + 1.0) / (side + 1); };
  std::vector<Point> points(dimensions == 2 ? side * side : side * side * side);
  for (int i = 0; i < static_cast<int>(points.size()); ++i)
    points[i] = {place(i), place(i / side), place(i / side / side)};
  return points;
}

inline Ref<DM> coarsest_grid(MPI_Comm comm, const Settings& settings) {
  const PetscInt factor = PetscInt{1} << std::min(settings.levels - 1, 30);
  if (settings.dimensions != 2 && settings.dimensions != 3) throw ivanov::InputError("-dim must be 2 or 3");
  if (settings.cells % factor != 0 || settings.cells / factor < 4) {
    throw ivanov::InputError("-cells " + std::to_string(settings.cells) + " cannot be halved for -levels " +
                             std::to_string(settings.levels) + " and leave at least 4 cells a side");
  }
  const PetscInt nodes = settings.cells / factor + 1;
  const DMBoundaryType none = DM_BOUNDARY_NONE;
  Ref<DM> grid;
  if (settings.dimensions == 2) {
    check(DMDACreate2d(comm, none, none, DMDA_STENCIL_STAR, nodes, nodes, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                       nullptr, nullptr, grid.out()));
  } else {
    check(DMDACreate3d(comm, none, none, none, DMDA_STENCIL_STAR, nodes, nodes, nodes, PETSC_DECIDE,
                       PETSC_DECIDE, PETSC_DECIDE, 1, 1, nullptr, nullptr, nullptr, grid.out()));
  }
  check(DMSetUp(grid));
  return grid;
}

inline Ref<DM> refined(DM grid) {
  Ref<DM> finer;
  check(DMRefine(grid, MPI_COMM_NULL, finer.out()));
  return finer;
}

inline ivanov::Pde survey(DM grid, const Settings& settings) {
  return equation(grid, sources(settings), sensors(settings.dimensions));
}

inline Ref<Vec> exact_data(DM grid, const Settings& settings) {
  const ivanov::Pde pde = survey(grid, settings);
  Ref<Vec> data = ivanov::data_vector(pde);
  if (!ivanov::pde_model(pde).evaluate(Stencil(grid).sample(truth(settings)), data)) {
    throw ivanov::Error("the state solve for the synthetic data failed: check the -state_ options");
  }
  return data;
}

inline ivanov::Problem level(DM grid, const Settings& settings, Vec data) {
  ivanov::Problem problem;
  problem.dm = grid;
  problem.model = ivanov::pde_model(survey(grid, settings));
  problem.data = data;
  problem.metric = ivanov::h1_metric(grid, 0.2);
  problem.truth = Stencil(grid).sample(truth(settings));
  return problem;
}

inline Experiment make(MPI_Comm comm, const Settings& settings) {
  std::vector<Ref<DM>> grids = {coarsest_grid(comm, settings)};
  while (static_cast<int>(grids.size()) < settings.levels) grids.push_back(refined(grids.back()));

  // Data from the inversion's own mesh would flatter it, so they come from one twice as fine.
  const Ref<Vec> data = exact_data(refined(grids.back()), settings);
  const Ref<Vec> noise = ivanov::duplicate(data);
  double data_norm = 0;
  ivanov::fill_normal(noise, settings.seed);
  check(VecNormalize(noise, nullptr));
  check(VecNorm(data, NORM_2, &data_norm));
  check(VecAXPY(data, settings.noise * data_norm, noise));

  Experiment experiment;
  check(VecWAXPY(noise, -1, exact_data(grids.back(), settings), data));
  check(VecNorm(noise, NORM_2, &experiment.noise_norm));
  for (const Ref<DM>& grid : grids) experiment.levels.push_back(level(grid, settings, data));
  return experiment;
}

}  // namespace diffusion
