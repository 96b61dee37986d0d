// The metrics of a mesh's matrices, and those of a grid.
#include <array>
#include <cmath>
#include <vector>

#include "diffusion/experiment.hpp"
#include "support/dense.hpp"

namespace {
using namespace support;
using diffusion::Point;

/// Linear elements on the unit square, with the inner nodes moved off the grid.
struct Triangles {
  explicit Triangles(PetscInt cells) : side(cells + 1) {
    for (Ref<Mat>* matrix : {&stiffness, &mass})
      check(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, side * side, side * side, 7, nullptr,
                         7, nullptr, matrix->out()));
    for (PetscInt cell = rank(); cell < cells * cells; cell += ranks()) {
      const PetscInt first = cell / cells * side + cell % cells;
      add({first, first + 1, first + side + 1});
      add({first, first + side + 1, first + side});
    }
    assemble(stiffness);
    assemble(mass);
  }

  Point place(PetscInt node) const {
    const auto moved = [&](PetscInt index, double phase) {
      const double shift = index % (side - 1) ? 0.2 * std::sin(phase * static_cast<double>(node)) : 0;
      return (static_cast<double>(index) + shift) / static_cast<double>(side - 1);
    };
    return {moved(node % side, 12.9), moved(node / side, 78.2), 0};
  }

  void add(const std::array<PetscInt, 3>& nodes) const {
    Dense edges;
    for (int k = 0; k < 3; ++k) {
      const Point from = place(nodes[(k + 1) % 3]), to = place(nodes[(k + 2) % 3]);
      edges.push_back({to[0] - from[0], to[1] - from[1]});
    }
    const double area = (edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0]) / 2;
    for (int k = 0; k < 9; ++k) {
      check(MatSetValue(stiffness, nodes[k / 3], nodes[k % 3], dot(edges[k / 3], edges[k % 3]) / (4 * area),
                        ADD_VALUES));
      check(MatSetValue(mass, nodes[k / 3], nodes[k % 3], area / (k % 4 ? 12 : 6), ADD_VALUES));
    }
  }

  PetscInt side;
  Ref<Mat> stiffness;
  Ref<Mat> mass;
};

Ref<Vec> image_of(const Metric& metric, Vec x) {
  Ref<Vec> image = duplicate(x);
  check(MatMult(metric.matrix, x, image));
  return image;
}

/// Solves for a random vector, checks the answer, and returns the iterations.
PetscInt iterations(const Metric& metric) {
  Ref<Vec> x;
  check(MatCreateVecs(metric.matrix, x.out(), nullptr));
  fill_normal(x, 1);
  const Ref<Vec> found = duplicate(x);
  check(KSPSolve(metric.solver, image_of(metric, x), found));
  EXPECT_LT(relative_distance(gathered(found), gathered(x)), 1e-4);
  PetscInt count = 0;
  check(KSPGetIterationNumber(metric.solver, &count));
  return count;
}

// cos(pi x) is an eigenfunction of 1 - length^2 Laplacian, and the mean of its square is a half.
TEST(Mesh, BothMetricsIntegrateToTheirClosedForms) {
  const Triangles mesh(32);
  Values values(33 * 33);
  for (PetscInt node = 0; node < 33 * 33; ++node) values[node] = std::cos(M_PI * mesh.place(node)[0]);
  const double eigenvalue = 1 + 0.01 * M_PI * M_PI;
  const auto square = [&](Smoothness smoothness) {
    return dot(values,
               gathered(image_of(mesh_metric(mesh.stiffness, mesh.mass, 0.1, smoothness), vec(values))));
  };
  EXPECT_NEAR(square(Smoothness::h1), eigenvalue / 2, 2e-3);
  EXPECT_NEAR(square(Smoothness::squared), eigenvalue * eigenvalue / 2, 5e-3);
  EXPECT_TRUE(throws([&] { mesh_metric(mesh.stiffness, mesh.mass, -1); }, "length is -1"));
  EXPECT_TRUE(
      throws([&] { mesh_metric(Triangles(4).stiffness, mesh.mass, 1); }, "the stiffness matrix is 25 x 25"));
}

TEST(Mesh, AGridTakesALengthForEachAxis) {
  const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {2, 32});
  const Ref<Vec> x = diffusion::Stencil(grid).sample(
      [](const Point& at) { return std::cos(M_PI * at[0]) * std::cos(2 * M_PI * at[1]); });
  const double eigenvalue = 1 + M_PI * M_PI * (0.25 + 4 * 0.01);
  for (const Smoothness smoothness : {Smoothness::h1, Smoothness::squared}) {
    const double square = dot(gathered(x), gathered(image_of(grid_metric(grid, {0.5, 0.1}, smoothness), x)));
    EXPECT_NEAR(4 * square / std::pow(eigenvalue, smoothness == Smoothness::h1 ? 1 : 2), 1, 3e-3);
  }
}

TEST(Mesh, IterationsDoNotGrowWithTheMesh) {
  std::vector<std::array<PetscInt, 3>> counts;
  for (const PetscInt cells : {32, 128}) {
    const Triangles mesh(cells);
    const Ref<DM> grid = diffusion::coarsest_grid(PETSC_COMM_WORLD, {2, cells});
    counts.push_back({iterations(mesh_metric(mesh.stiffness, mesh.mass, 0.2)),
                      iterations(grid_metric(grid, {0.2, 0.3})), iterations(grid_metric(grid, {0.5, 0.02}))});
    iterations(mesh_metric(mesh.stiffness, mesh.mass, 0.2, Smoothness::squared));
  }
  for (std::size_t k = 0; k < 3; ++k) EXPECT_LE(counts[1][k], counts[0][k] + 4) << k;
}

TEST(Mesh, TheSquaredMetricGivesTheDenseAnswerAndItsBars) {
  const Triangles mesh(6);
  Problem problem;
  problem.metric = mesh_metric(mesh.stiffness, mesh.mass, 0.3, Smoothness::squared);
  Dense metric;
  Dense root;
  for (const Values& unit : diagonal(Values(49, 1))) {
    const Ref<Vec> column = vec(unit);
    metric.push_back(gathered(image_of(problem.metric, column)));
    problem.metric.root(vec(unit), column);
    root.push_back(gathered(column));
  }
  EXPECT_LT(relative_distance(times(transposed(root), root)[20], metric[20]), 1e-12);
  const Dense matrix = table(16, 49, [](double i, double j) { return j == 3 * i; });
  const Values data = table(1, 16, [](double, double j) { return std::sin(j / 4); })[0];
  problem.model = linear_model(mat(matrix));
  problem.data = vec(data);
  problem.sigma = vec(Values(16, 0.1));
  const Ref<Vec> x = vec(Values(49));
  const Summary summary = solve(problem, x, "-ivanov_rtol 1e-6");
  ASSERT_TRUE(in_window(summary));
  const Normal normal(matrix, data, 0.1, *summary.lambda, metric);
  EXPECT_LT(relative_distance(gathered(x), solved(normal.hessian, normal.right_side)), 1e-5);
  EXPECT_NEAR(
      gathered(Posterior(problem, x, summary).deviation())[10] / std::sqrt(inverse(normal.hessian)[10][10]),
      0.1, 0.005);
}

}  // namespace
