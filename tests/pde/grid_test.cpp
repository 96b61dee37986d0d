#include <cmath>
#include <vector>

#include "diffusion/experiment.hpp"
#include "support/support.hpp"

namespace {
using namespace support;
using diffusion::Point;

double squared_norm(const Metric& metric, Vec x) {
  const Ref<Vec> image = duplicate(x);
  check(MatMult(metric.matrix, x, image));
  return dot(gathered(x), gathered(image));
}

TEST(Grid, MetricsIntegrateToTheirClosedForms) {
  for (const int dimensions : {2, 3}) {
    const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {dimensions, 16});
    const Ref<Vec> x =
        diffusion::Stencil(grid).sample([](const Point& at) { return std::cos(M_PI * at[0]) + 2 * at[1]; });
    EXPECT_NEAR(squared_norm(l2_metric(grid), x), 0.5 + 4.0 / 3, 3e-3);
    EXPECT_NEAR(squared_norm(h1_metric(grid, 0.5), x), 0.5 + 4.0 / 3 + 0.25 * (M_PI * M_PI / 2 + 4), 5e-3);
    check(DMDASetUniformCoordinates(grid, 0, 2, -1, 2, 0, 1));
    EXPECT_NEAR(squared_norm(l2_metric(grid), x), 6 * (0.5 + 4.0 / 3), 2e-2);
  }
}

TEST(Grid, SensorsReadAMultilinearFunctionExactly) {
  const auto field = [](const Point& at) { return (1 + at[0]) * (2 - at[1]) * (3 + 5 * at[2]); };
  for (const int dimensions : {2, 3}) {
    const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {dimensions, 9});
    std::vector<Point> points = {{0, 0, 0}, {1, 1, dimensions - 2.0}};
    for (int i = 0; i < 40; ++i)
      points.push_back({i / 39.0, std::fmod(i * 0.37, 1), std::fmod(i * 0.61, 1) * (dimensions - 2)});
    const Ref<Vec> readings = vec(Values(points.size()));
    check(MatMult(point_observations(grid, points), diffusion::Stencil(grid).sample(field), readings));
    const Values values = gathered(readings);
    for (std::size_t i = 0; i < points.size(); ++i) EXPECT_NEAR(values[i], field(points[i]), 1e-12);
    EXPECT_TRUE(throws([&] { point_observations(grid, {{0.5, 1.1, 0}}); }, "sensor 0 lies outside the grid"));
  }
}

// With k = exp(x_0) and u = sin(pi x_0) sin(pi x_1), the source is known in closed form.
TEST(Grid, TheDiffusionExampleConvergesToAManufacturedSolution) {
  const auto error_on = [](PetscInt cells) {
    const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {2, cells});
    const auto source = [](const Point& at) {
      return std::exp(at[0]) * M_PI * std::sin(M_PI * at[1]) *
             (2 * M_PI * std::sin(M_PI * at[0]) - std::cos(M_PI * at[0]));
    };
    const Pde pde = diffusion::equation(grid, {source}, {{0.25, 0.5, 0}});
    const Ref<Vec> reading = data_vector(pde);
    EXPECT_TRUE(pde_model(pde).evaluate(
        diffusion::Stencil(grid).sample([](const Point& at) { return at[0]; }), reading));
    return gathered(reading)[0] - std::sin(M_PI / 4);
  };
  EXPECT_NEAR(error_on(16) / error_on(32), 4, 0.05);
}

TEST(Grid, UnevenCoordinatesAreRefusedWhereTheyMatter) {
  Ref<DM> grid;
  check(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 17, 1, 1, nullptr, grid.out()));
  check(DMSetUp(grid));
  check(DMDASetUniformCoordinates(grid, 0, 1, 0, 0, 0, 0));
  Vec coordinates = nullptr;
  check(DMGetCoordinates(grid, &coordinates));
  check(VecPointwiseMult(coordinates, coordinates, coordinates));
  EXPECT_TRUE(throws([&] { l2_metric(grid); }, "uneven"));
  EXPECT_TRUE(throws([&] { h1_metric(grid, 0.1); }, "uneven"));
  EXPECT_TRUE(throws([&] { point_observations(grid, {{0.5, 0, 0}}); }, "uneven"));
  Ref<KSP> solver;
  check(KSPCreate(PETSC_COMM_WORLD, solver.out()));
  EXPECT_NO_THROW(use_multigrid(solver, grid));
}

}  // namespace
