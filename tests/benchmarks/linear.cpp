// Linear problems against KSPLSQR, damped with the weight that Ivanov finds: the radar data with
// -matrix and -data, or else a parallel-beam tomography of -pixels a side.
#include <algorithm>
#include <cmath>
#include <map>

#include "benchmarks/report.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

constexpr double rtol = 1e-2;

/// Joseph's projector: each ray takes the two nearest pixels of every row or column that it crosses.
Ref<Mat> tomography(PetscInt pixels, PetscInt angles) {
  Ref<Mat> matrix;
  check(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, angles * pixels, pixels * pixels,
                     2 * pixels, nullptr, 2 * pixels, nullptr, matrix.out()));
  PetscInt first = 0;
  PetscInt last = 0;
  check(MatGetOwnershipRange(matrix, &first, &last));
  const double centre = static_cast<double>(pixels - 1) / 2;
  for (PetscInt ray = first; ray < last; ++ray) {
    const PetscInt view = ray / pixels;
    const double angle = M_PI * static_cast<double>(view) / static_cast<double>(angles);
    const bool steep = std::abs(std::cos(angle)) > std::abs(std::sin(angle));
    const double major = steep ? std::cos(angle) : std::sin(angle);
    const double minor = steep ? std::sin(angle) : std::cos(angle);
    std::map<PetscInt, double> row;
    for (PetscInt line = 0; line < pixels; ++line) {
      const double place =
          centre +
          (static_cast<double>(ray % pixels) - centre - (static_cast<double>(line) - centre) * minor) / major;
      const auto near = static_cast<PetscInt>(std::floor(place));
      for (const PetscInt cell : {near, near + 1}) {
        if (cell >= 0 && cell < pixels)
          row[steep ? line * pixels + cell : cell * pixels + line] =
              (1 - std::abs(place - static_cast<double>(cell))) / std::abs(major);
      }
    }
    for (const auto& [column, weight] : row) check(MatSetValue(matrix, ray, column, weight, INSERT_VALUES));
  }
  assemble(matrix);
  return matrix;
}

/// Two discs, with 1% noise. Returns the noise's deviation.
double make_tomography(PetscInt pixels, Ref<Mat>& matrix, Ref<Vec>& data) {
  matrix = tomography(pixels, 20);
  Ref<Vec> image;
  check(MatCreateVecs(matrix, image.out(), data.out()));
  {
    const WriteView values(image);
    for (PetscInt i = 0; i < values.size(); ++i) {
      const PetscInt row = (values.first() + i) / pixels;
      const double x = static_cast<double>((values.first() + i) % pixels) / static_cast<double>(pixels);
      const double y = static_cast<double>(row) / static_cast<double>(pixels);
      values[i] = (std::hypot(x - 0.5, y - 0.5) < 0.4) + (std::hypot(x - 0.4, y - 0.6) < 0.1);
    }
  }
  check(MatMult(matrix, image, data));
  const Ref<Vec> noise = duplicate(data);
  fill_normal(noise, 101);
  const double sigma = 0.01 * std::sqrt(dot(data, data) / dot(noise, noise));
  check(VecAXPY(data, sigma, noise));
  return sigma;
}

/// LSQR on [A; sqrt(weight) I], stopped by Ivanov's test. Returns its products with A and its transpose.
long lsqr(Mat matrix, Vec data, Vec prior, double weight, Vec x) {
  long products = 1;
  const Ref<Vec> top = duplicate(data);
  const PetscInt rows = ReadView(data).size();
  Ref<Vec> stacked;
  check(VecCreateMPI(PETSC_COMM_WORLD, rows + ReadView(x).size(), PETSC_DETERMINE, stacked.out()));
  const double damping = std::sqrt(weight);
  const Product product = [&](Vec in, Vec out) {
    ++products;
    check(MatMult(matrix, in, top));
    const ReadView upper(top), lower(in);
    const WriteView result(out);
    std::transform(lower.begin(), lower.end(), std::copy(upper.begin(), upper.end(), result.begin()),
                   [&](double entry) { return damping * entry; });
  };
  const Product transpose = [&](Vec in, Vec out) {
    ++products;
    const ReadView both(in);
    std::copy_n(both.begin(), rows, WriteView(top).begin());
    check(MatMultTranspose(matrix, top, out));
    const WriteView result(out);
    for (PetscInt i = 0; i < result.size(); ++i) result[i] += damping * both[rows + i];
  };
  check(MatMult(matrix, prior, top));
  check(VecAYPX(top, -1, data));
  std::copy_n(ReadView(top).begin(), rows, WriteView(stacked).begin());

  Ref<KSP> solver;
  PC preconditioner = nullptr;
  const Ref<Mat> shell = shell_matrix(stacked, x, product, transpose);
  check(KSPCreate(PETSC_COMM_WORLD, solver.out()));
  check(KSPSetType(solver, KSPLSQR));
  check(KSPSetOperators(solver, shell, shell));
  check(KSPGetPC(solver, &preconditioner));
  check(PCSetType(preconditioner, PCNONE));
  const auto test = [](KSP ksp, PetscInt iteration, double, KSPConvergedReason* reason, void* context) {
    Vec solution = nullptr;
    double residual = 0;
    PetscCall(KSPGetSolution(ksp, &solution));
    PetscCall(KSPLSQRGetNorms(ksp, &residual, nullptr));
    const bool met = iteration > 0 &&
                     residual <= rtol * *static_cast<double*>(context) * std::sqrt(dot(solution, solution));
    *reason = met ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
    return PetscErrorCode(0);
  };
  check(KSPSetConvergenceTest(solver, test, &weight, nullptr));
  check(KSPSolve(solver, stacked, x));
  check(VecAXPY(x, 1, prior));
  return products;
}

int run(Program& program) {
  Ref<Mat> matrix;
  Problem problem;
  const bool radar = !program.text("-matrix").empty();
  double sigma = 0.8;
  if (radar) {
    matrix = read_matrix(PETSC_COMM_WORLD, program.text("-matrix"));
    problem.data = read_vector(PETSC_COMM_WORLD, program.text("-data"));
  } else {
    sigma = make_tomography(static_cast<PetscInt>(program.integer("-pixels", 100, 4)), matrix, problem.data);
  }
  problem.model = linear_model(matrix);
  problem.sigma = duplicate(problem.data);
  check(MatCreateVecs(matrix, problem.prior.out(), nullptr));
  check(VecSet(problem.sigma, sigma));
  check(VecSet(problem.prior, radar ? 7 : 0));
  const Ref<Vec> ours = duplicate(problem.prior);
  const Ref<Vec> theirs = duplicate(problem.prior);

  Solver solver;
  solver.options.rtol = rtol;
  Summary summary;
  long peer_products = 0;
  double our_time = INFINITY;
  double their_time = INFINITY;
  for (int repeat = 0; repeat < (radar ? 200 : 3); ++repeat) {
    our_time = std::min(our_time, seconds([&] { summary = solver.solve(problem, ours); }));
    their_time = std::min(their_time, seconds([&] {
                            peer_products = lsqr(matrix, problem.data, problem.prior,
                                                 *summary.lambda * sigma * sigma, theirs);
                          }));
  }
  const Counts& counts = summary.counts;
  check(VecAXPY(theirs, -1, ours));
  report("ivanov", {{"products", counts.forward + counts.jacobian + counts.adjoint},
                    {"seconds", our_time},
                    {"converged", summary.converged}});
  report("lsqr", {{"products", peer_products},
                  {"seconds", their_time},
                  {"difference", std::sqrt(dot(theirs, theirs) / *summary.rho)}});
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
