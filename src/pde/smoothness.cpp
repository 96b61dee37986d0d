#include "pde/smoothness.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>

#include "ball/face_solver.hpp"
#include "ball/inner_product.hpp"
#include "ball/metric_family.hpp"
#include "ball/sparse_solver.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

constexpr double solve_tolerance = 1e-8;

/// The diagonal, scaled to the whole mass. Unlike the sums of rows, it is positive for elements of any order.
Ref<Vec> lumped_mass(Mat mass) {
  const Ref<Vec> diagonal = diagonal_of(mass);
  require_entries(diagonal, "the diagonal of the mass matrix", "positive",
                  [](double entry) { return entry > 0; });
  const Ref<Vec> rows = times(mass, ones_like(diagonal));
  return scaled(sum(rows) / sum(diagonal), diagonal);
}

/// Applies A^-1 L A^-1, as accurately as the outer solver is asked to.
Ref<KSP> squared_solver(Mat metric, const Ref<KSP>& inner, const Ref<Vec>& lumped) {
  Ref<KSP> outer = conjugate_gradients(metric, solve_tolerance);
  check(KSPSetType(outer, KSPPREONLY));
  // The error in M's norm is the residual of each solve, which a preconditioned norm would understate.
  check(KSPSetNormType(inner, KSP_NORM_UNPRECONDITIONED));
  precondition_by(outer, lumped, [=, asker = outer.get()](Vec in, Vec out) {
    set_tolerance(inner, tolerance_of(asker));
    const auto solve = [&](Vec right_side) {
      check(KSPSolve(inner, right_side, out));
      if (!converged(inner) && !std::isfinite(norm(in))) throw NotFinite("a product holds NaN or Inf");
      require(converged(inner), "a solve with mass + length^2 stiffness failed: it is not positive definite");
    };
    solve(in);
    solve(masked(out, lumped));
  });
  return outer;
}

}  // namespace

void require_length(double length) {
  require(length >= 0 && length < infinity, "the metric's length is ", length, ": must be zero or positive");
}

Metric smooth_metric(const Ref<Mat>& matrix, const Ref<Vec>& lumped, Smoothness smoothness,
                     const std::function<void(KSP)>& precondition) {
  const Ref<KSP> solver = conjugate_gradients(matrix, solve_tolerance);
  precondition(solver);
  if (smoothness == Smoothness::h1) return {matrix, solver};

  const Ref<Vec> inverse = entrywise([](double mass) { return 1 / mass; }, lumped);
  const Ref<Vec> root = entrywise([](double mass) { return 1 / std::sqrt(mass); }, lumped);
  const Product square = [=](Vec in, Vec out) {
    check(MatMult(matrix, masked(times(matrix, in), inverse), out));
  };
  const Ref<Mat> metric = shell_matrix(lumped, lumped, square, square);
  declare_square(metric, matrix, root);
  return {metric, squared_solver(metric, solver, lumped),
          [=](Vec in, Vec out) { check(MatMult(matrix, masked(in, root), out)); }};
}

Metric mesh_metric(Mat stiffness, Mat mass, double length, Smoothness smoothness) {
  const QuietErrors quiet;
  require(stiffness && mass && is_assembled(stiffness) && is_assembled(mass),
          "mesh_metric needs a stiffness and a mass matrix, both assembled");
  require_length(length);
  const Ref<Vec> like = range_vector(mass);
  require_shape(mass, "the mass matrix", like, "its own column", like, "its own column");
  require_shape(stiffness, "the stiffness matrix", like, "a column of the mass matrix", like,
                "a row of the mass matrix");
  require_symmetric(mass, "the mass matrix");
  require_symmetric(stiffness, "the stiffness matrix");
  require_entries(diagonal_of(stiffness), "the diagonal of the stiffness matrix", "zero or positive",
                  [](double entry) { return entry >= 0; });
  const Ref<Mat> matrix = sparse_copy(mass);
  check(MatAXPY(matrix, length * length, sparse_copy(stiffness), DIFFERENT_NONZERO_PATTERN));
  check(MatSetOption(matrix, MAT_SPD, PETSC_TRUE));
  return smooth_metric(matrix, lumped_mass(mass), smoothness, use_algebraic_multigrid);
}

// The lowest eigenvalue of (K, B) but for the constant's is about (pi / extent)^2. Inverse iteration finds
// it.
Metric learned_metric(Mat stiffness, Mat mass, std::optional<Smoothness> smoothness) {
  const QuietErrors quiet;
  mesh_metric(stiffness, mass, 0);  // It checks the matrices.
  const Ref<Mat> slopes = sparse_copy(stiffness);
  const Ref<Mat> values = sparse_copy(mass);
  MetricFamily family{
      [=](double length, Smoothness kind) { return mesh_metric(slopes, values, length, kind); },
      lumped_mass(mass)};
  family.smoothness = smoothness;
  const double trace = sum(diagonal_of(slopes));
  require(trace > 0, "a length cannot be learned from a stiffness matrix of zeros");
  family.cell = std::sqrt(4 * sum(family.lumped) / trace);
  const double longest = family.cell * static_cast<double>(size(family.lumped));
  InnerProduct inverse(family.member(std::sqrt(family.cell * longest), Smoothness::h1), family.lumped, "");
  Ref<Vec> mode = duplicate(family.lumped);
  fill_normal(mode, 9);
  for (int iteration = 0; iteration < 4; ++iteration) {
    mode = inverse.solved(scaled(1 / norm(mode), masked(mode, family.lumped)));
    check(VecShift(mode, -dot(mode, family.lumped) / sum(family.lumped)));
  }
  const double slope = dot(mode, times(slopes, mode)) / dot(mode, masked(mode, family.lumped));
  family.extent = slope > 0 ? std::min(M_PI / std::sqrt(slope), longest) : longest;
  return first_guess(family);
}

}  // namespace ivanov
