// Subproblems against KSPGLTR. Each solver gets the loosest tolerance at which its value is right to 1e-8.
// The matrices are diagonal, so the optimum has a closed form. subproblem_peer.py states the same problems.
#include <algorithm>
#include <cmath>
#include <map>
#include <string>

#include "benchmarks/report.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

struct Instance {
  Ref<Vec> curvature, gradient;
  double squared_radius = 0;
  double optimum = 0;

  Instance(const std::string& kind, PetscInt size)
      : curvature(make_vector(PETSC_COMM_WORLD, size)), gradient(duplicate(curvature)) {
    const double multiplier = kind == "ill-posed" ? 1e-4 : kind == "indefinite" ? 1.2e-3 : 1e-3;
    double sums[2] = {0, 0};
    const WriteView h(curvature), g(gradient);
    for (PetscInt local = 0; local < h.size(); ++local) {
      const PetscInt index = h.first() + local + 1;
      const auto i = static_cast<double>(index);
      h[local] = (kind != "ill-posed" && index % 10 == 0 ? -0.1 : 1) / (i * i);
      if (kind == "hard" && index == 10) continue;
      g[local] = std::cos(i) * (1 / (i * i * i) + 1e-3 / i);
      sums[0] += std::pow(g[local] / (h[local] + multiplier), 2);
      sums[1] += g[local] * g[local] / (h[local] + multiplier);
    }
    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
    squared_radius = kind == "hard" ? 4 * sums[0] : sums[0];
    optimum = -(sums[1] + multiplier * squared_radius) / 2;
  }

  /// Of the point's value, once it is scaled into the ball.
  double error(Vec x) const {
    const Ref<Vec> image = duplicate(x);
    check(VecScale(x, std::min(1.0, std::sqrt(squared_radius / dot(x, x)))));
    check(VecPointwiseMult(image, curvature, x));
    return std::abs(1 - (dot(x, image) / 2 + dot(x, gradient)) / optimum);
  }
};

void gltr(Mat hessian, const Instance& problem, int steps, Vec x) {
  Ref<KSP> solver;
  PC preconditioner = nullptr;
  check(KSPCreate(PETSC_COMM_WORLD, solver.out()));
  check(KSPSetType(solver, KSPGLTR));
  check(KSPSetOperators(solver, hessian, hessian));
  check(KSPGetPC(solver, &preconditioner));
  check(PCSetType(preconditioner, PCNONE));
  check(KSPSetTolerances(solver, 1e-15, 0, 1e30, 2000));
  check(KSPCGSetRadius(solver, std::sqrt(problem.squared_radius)));
  // On the sphere it has no residual test, so it is told how many steps to take.
  check(PetscOptionsSetValue(nullptr, "-ksp_cg_gltr_max_lanczos_its", std::to_string(steps).c_str()));
  check(PetscOptionsSetValue(nullptr, "-ksp_cg_gltr_max_newton_its", "200"));
  check(PetscOptionsSetValue(nullptr, "-ksp_cg_gltr_newton_tol", "1e-13"));
  check(PetscOptionsSetValue(nullptr, "-ksp_cg_gltr_eigen_tol", "1e-15"));
  check(KSPSetFromOptions(solver));
  check(KSPSolve(solver, problem.gradient, x));
  check(VecScale(x, -1));
}

int run(Program& program) {
  const auto size = static_cast<PetscInt>(program.integer("-n", 1000, 100));
  for (const std::string kind : {"ill-posed", "indefinite", "hard"}) {
    const Instance problem(kind, size);
    const Ref<Vec> x = duplicate(problem.gradient);
    long products = 0;
    const Ref<Mat> hessian = shell_matrix(x, x, [&](Vec in, Vec out) {
      ++products;
      check(VecPointwiseMult(out, problem.curvature, in));
    });
    for (const std::string solver : {"ivanov", "gltr"}) {
      std::map<std::string, double> best = {{"error", INFINITY}};
      for (int attempt = 0; attempt < 32 && best["error"] > 1e-8; ++attempt) {
        SubproblemOptions options;
        options.rtol = std::pow(10.0, -2 - attempt / 3.0);
        const int steps = attempt + static_cast<int>(std::pow(1.2, attempt));
        options.semidefinite = kind == "ill-posed";
        long checking = products = 0;
        const double time = seconds([&] {
          if (solver == "gltr") return gltr(hessian, problem, steps, x);
          checking =
              solve_subproblem(hessian, problem.gradient, problem.squared_radius, x, options).check_products;
        });
        const double error = problem.error(x);
        if (error < 0.5 * best["error"] || error <= 1e-8)
          best = {
              {"error", error}, {"products", products - checking}, {"check", checking}, {"seconds", time}};
      }
      report(solver, best, kind);
    }
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
