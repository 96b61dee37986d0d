#include "support/dense.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace support {

Values plus(Values first, double factor, const Values& second) {
  for (std::size_t i = 0; i < first.size(); ++i) first[i] += factor * second.at(i);
  return first;
}

Dense plus(Dense first, double factor, const Dense& second) {
  for (std::size_t i = 0; i < first.size(); ++i) first[i] = plus(first[i], factor, second.at(i));
  return first;
}

Values solved(Dense matrix, Values right_side) {
  const std::size_t order = matrix.size();
  for (std::size_t k = 0; k < order; ++k) {
    for (std::size_t i = k + 1; i < order; ++i) {
      const double factor = matrix[i][k] / matrix[k][k];
      double* row = matrix[i].data();
      const double* pivot_row = matrix[k].data();
      for (std::size_t j = k; j < order; ++j) row[j] -= factor * pivot_row[j];
      right_side[i] -= factor * right_side[k];
    }
  }
  for (std::size_t i = order; i-- > 0;) {
    for (std::size_t j = i + 1; j < order; ++j) right_side[i] -= matrix[i][j] * right_side[j];
    right_side[i] /= matrix[i][i];
  }
  return right_side;
}

Dense inverse(const Dense& matrix) {
  auto [values, vectors] = eigenpairs(matrix);
  const Dense columns = transposed(vectors);
  for (std::size_t i = 0; i < values.size(); ++i) {
    for (double& entry : vectors[i]) entry /= values[i];
  }
  return times(columns, vectors);
}

Values boxed_minimiser(const Dense& hessian, const Values& right_side, const Values& lower,
                       const Values& upper) {
  const std::size_t order = lower.size();
  Values x(order);
  std::vector<bool> held(order);
  for (std::size_t i = 0; i < order; ++i) {
    x[i] = std::clamp(0.0, lower[i], upper[i]);
    held[i] = x[i] == lower[i] || x[i] == upper[i];
  }
  for (int change = 0; change < 5000; ++change) {
    Values descent = plus(right_side, -1, times(hessian, x));
    Dense face = hessian;
    for (std::size_t i = 0; i < order; ++i) {
      for (std::size_t j = 0; held[i] && j < order; ++j) face[i][j] = face[j][i] = i == j;
      if (held[i]) descent[i] = 0;
    }
    const Values step = solved(face, descent);
    double length = 1;
    std::size_t changed = order;
    for (std::size_t i = 0; i < order; ++i) {
      const double room = step[i] == 0 ? 1 : ((step[i] < 0 ? lower[i] : upper[i]) - x[i]) / step[i];
      if (room < length) length = room, changed = i;
    }
    x = plus(x, length, step);
    if (changed < order) {
      x[changed] = step[changed] < 0 ? lower[changed] : upper[changed];
    } else {
      descent = plus(right_side, -1, times(hessian, x));
      double strongest = 1e-13 * std::sqrt(dot(right_side, right_side));
      for (std::size_t i = 0; i < order; ++i) {
        const double pull = !held[i] || lower[i] == upper[i] ? 0
                            : x[i] == lower[i]               ? descent[i]
                                                             : -descent[i];
        if (pull > strongest) strongest = pull, changed = i;
      }
      if (changed == order) return x;
    }
    held[changed] = !held[changed];
  }
  ADD_FAILURE() << "the reference did not converge";
  return x;
}

double relative_distance(const Values& found, const Values& expected) {
  return distance(found, expected) / std::sqrt(dot(expected, expected));
}

Dense roughness(std::size_t size, int order, double shift) {
  const Dense identity = diagonal(Values(size, 1));
  Dense differences = identity;
  for (int k = 0; k < order; ++k) {
    for (std::size_t i = 0; i + 1 < differences.size(); ++i)
      differences[i] = plus(differences[i], -1, differences[i + 1]);
    differences.pop_back();
  }
  return plus(times(transposed(differences), differences), shift, identity);
}

Ref<Mat> with_null_space(const Dense& matrix, bool constant, const Dense& others) {
  std::vector<Ref<Vec>> owned;
  for (const Values& row : others) owned.push_back(vec(row));
  const std::vector<Vec> vectors(owned.begin(), owned.end());
  Ref<MatNullSpace> space;
  check(MatNullSpaceCreate(PETSC_COMM_WORLD, constant ? PETSC_TRUE : PETSC_FALSE,
                           static_cast<PetscInt>(vectors.size()), vectors.data(), space.out()));
  Ref<Mat> result = mat(matrix);
  check(MatSetNullSpace(result, space));
  return result;
}

Ref<Mat> as_shell(const Ref<Mat>& matrix) {
  Ref<Vec> like;
  MatNullSpace space = nullptr;
  check(MatCreateVecs(matrix, like.out(), nullptr));
  check(MatGetNullSpace(matrix, &space));
  Ref<Mat> shell = shell_matrix(like, like, [=](Vec in, Vec out) { check(MatMult(matrix, in, out)); });
  check(MatSetNullSpace(shell, space));
  return shell;
}

Normal::Normal(const Dense& matrix, const Values& data, double sigma, double multiplier, const Dense& metric,
               double prior) {
  const Dense adjoint = transposed(matrix);
  const double weight = multiplier * sigma * sigma;
  hessian = plus(times(adjoint, matrix), weight, metric);
  right_side = plus(times(adjoint, data), weight, times(metric, Values(metric.size(), prior)));
}

}  // namespace support
