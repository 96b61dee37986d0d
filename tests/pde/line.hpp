// A PDE on a line, small enough to check against dense algebra.
#pragma once

#include <cmath>
#include <functional>

#include "support/support.hpp"

namespace support {

struct Physics {
  double advection = 0;
  double cubic = 0;
  int sources = 2;
};

/// -u'' + advection u' + exp(x) (u + cubic u^3) = f on 33 nodes, with zero beyond both ends.
inline Pde line(const Physics& physics) {
  constexpr int n = 33;
  const double h = 1.0 / (n + 1);
  const Ref<Mat> transport = mat(table(n, n, [&](double i, double j) {
    return i == j       ? 2 / (h * h) + physics.advection / h
           : i - j == 1 ? -1 / (h * h) - physics.advection / h
           : j - i == 1 ? -1 / (h * h)
                        : 0;
  }));
  // Sets out to term(u, exp(x), local index).
  const auto pointwise = [](const PdePoint& at, Vec out,
                            const std::function<double(double, double, PetscInt)>& term) {
    const ReadView u(at.u), x(at.x);
    const WriteView result(out);
    for (PetscInt i = 0; i < u.size(); ++i) result[i] = term(u[i], std::exp(x[i]), i);
  };
  const double b = physics.cubic;
  Pde pde;
  pde.sources = physics.sources;
  pde.linear = b == 0;
  pde.symmetric = physics.advection == 0;
  pde.observation = mat(table(16, n, [](double i, double j) { return j == 2 * i + 1; }));
  check(MatDuplicate(transport, MAT_COPY_VALUES, pde.matrix.out()));
  pde.residual = [=](const PdePoint& at, Vec c) {
    const PetscInt first = ReadView(c).first();
    pointwise(at, c, [&](double u, double k, PetscInt i) {
      return k * (u + b * u * u * u) -
             50 * std::sin((at.source + 1) * 3 * h * static_cast<double>(first + i));
    });
    check(MatMultAdd(transport, at.u, c, c));
  };
  pde.state_jacobian = [=](const PdePoint& at, Mat matrix) {
    const Ref<Vec> reaction = duplicate(at.u);
    pointwise(at, reaction, [&](double u, double k, PetscInt) { return k * (1 + 3 * b * u * u); });
    check(MatCopy(transport, matrix, SAME_NONZERO_PATTERN));
    check(MatDiagonalSet(matrix, reaction, ADD_VALUES));
  };
  pde.parameter_product = pde.parameter_transpose = [=](const PdePoint& at, Vec direction, Vec out) {
    const ReadView v(direction);
    pointwise(at, out, [&](double u, double k, PetscInt i) { return k * (u + b * u * u * u) * v[i]; });
  };
  pde.second_order = [=](const PdePoint& at, Vec adjoint, Vec state_change, Vec change, Vec out_u,
                         Vec out_x) {
    const ReadView p(adjoint), du(state_change), dx(change);
    pointwise(at, out_u, [&](double u, double k, PetscInt i) {
      return p[i] * k * (6 * b * u * du[i] + (1 + 3 * b * u * u) * dx[i]);
    });
    pointwise(at, out_x, [&](double u, double k, PetscInt i) {
      return p[i] * k * ((1 + 3 * b * u * u) * du[i] + (u + b * u * u * u) * dx[i]);
    });
  };
  return pde;
}

inline Problem inverse_problem(const Pde& pde) {
  Problem problem;
  problem.model = pde_model(pde);
  problem.truth = vec(table(1, 33, [](double, double j) { return 2 * std::sin(j / 10); })[0]);
  problem.metric.matrix = mat(table(33, 33, [](double i, double j) {
    return i == j ? 61 : std::abs(i - j) == 1 ? -30 : 0;
  }));
  problem.data = data_vector(pde);
  EXPECT_TRUE(problem.model.evaluate(problem.truth, problem.data));
  return problem;
}

}  // namespace support
