// The paper's integral equation y(t) = int_0^t x + 10 x^3 on [0, 1], by the trapezoidal rule.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <ivanov/ivanov.hpp>

namespace volterra {

using ivanov::check;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;

/// Sets out_i = h (f_0 / 2 + f_1 + ... + f_i / 2), or applies the transpose of that. Each rank sums its own
/// entries, and one scan over the ranks supplies the rest. `f` takes a local index.
template <class Integrand>
void integrate(Integrand f, Vec out, bool transpose) {
  PetscInt n = 0;
  check(VecGetSize(out, &n));
  MPI_Comm comm = PetscObjectComm(reinterpret_cast<PetscObject>(out));
  const double h = 1.0 / static_cast<double>(n - 1);
  const WriteView y(out);
  // Entry 0 counts half in every integral, and its own integral is empty.
  const auto term = [&](PetscInt i) { return y.first() + i > 0 ? f(i) : transpose ? 0 : f(i) / 2; };
  double own = 0;
  for (PetscInt i = 0; i < y.size(); ++i) own += y[i] = term(i);
  double sum = 0;
  double total = 0;
  MPI_Scan(&own, &sum, 1, MPI_DOUBLE, MPI_SUM, comm);
  if (transpose) MPI_Allreduce(&own, &total, 1, MPI_DOUBLE, MPI_SUM, comm);
  sum -= own;
  for (PetscInt i = 0; i < y.size(); ++i) {
    const double entry = y[i];
    const double up_to_here = sum + entry / 2;
    sum += entry;
    y[i] = h * (transpose ? total - up_to_here : up_to_here);
  }
  if (y.first() == 0 && y.size() > 0) y[0] = transpose ? h * total / 2 : 0;
}

inline ivanov::Model model() {
  ivanov::Model model;
  model.evaluate = [](Vec point, Vec y) {
    const ReadView x(point);
    integrate([&](PetscInt i) { return x[i] + 10 * x[i] * x[i] * x[i]; }, y, false);
    return true;
  };
  model.product = [](Vec point, Vec direction, Vec out) {
    const ReadView x(point);
    const ReadView v(direction);
    integrate([&](PetscInt i) { return (1 + 30 * x[i] * x[i]) * v[i]; }, out, false);
  };
  model.transpose = [](Vec point, Vec weight, Vec out) {
    const ReadView x(point);
    const ReadView w(weight);
    integrate([&](PetscInt i) { return w[i]; }, out, true);
    const WriteView result(out);
    for (PetscInt i = 0; i < x.size(); ++i) result[i] *= 1 + 30 * x[i] * x[i];
  };
  model.second_order = [](Vec point, Vec direction, Vec weight, Vec out) {
    const ReadView x(point);
    const ReadView v(direction);
    const ReadView w(weight);
    integrate([&](PetscInt i) { return w[i]; }, out, true);
    const WriteView result(out);
    for (PetscInt i = 0; i < x.size(); ++i) result[i] *= 60 * x[i] * v[i];
  };
  return model;
}

struct Settings {
  PetscInt n = 100;
  double amplitude = 0.1;
  double smoothness = 0;  ///< The l of the norm |x|^2 + l^2 |x'|^2.
  double noise = 0.01;    ///< Relative to the exact data, in the L2 norm.
  std::uint64_t seed = 1;
  std::function<double(double t)> shape = [](double t) { return std::sin(2 * M_PI * t); };
};

struct Experiment {
  ivanov::Problem problem;
  double noise_norm = 0;
};

inline Experiment make(MPI_Comm comm, const Settings& settings) {
  Experiment experiment;
  ivanov::Problem& problem = experiment.problem;
  const double h = 1.0 / static_cast<double>(settings.n - 1);
  problem.model = model();
  problem.truth = ivanov::make_vector(comm, settings.n);
  problem.weights = ivanov::duplicate(problem.truth);
  problem.data = ivanov::duplicate(problem.truth);
  const double stiffness = settings.smoothness * settings.smoothness / h;
  const PetscInt width = stiffness > 0 ? 3 : 1;
  Ref<Mat>& metric = problem.metric.matrix;
  check(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, settings.n, settings.n, width, nullptr, width - 1,
                     nullptr, metric.out()));
  {
    const WriteView truth(problem.truth);
    const WriteView weights(problem.weights);
    for (PetscInt i = 0; i < truth.size(); ++i) {
      const PetscInt row = truth.first() + i;
      const bool at_end = row == 0 || row == settings.n - 1;
      truth[i] = settings.amplitude * settings.shape(static_cast<double>(row) * h);
      weights[i] = at_end ? h / 2 : h;
      check(MatSetValue(metric, row, row, weights[i] + (at_end ? 1 : 2) * stiffness, INSERT_VALUES));
      for (const PetscInt column : {row - 1, row + 1}) {
        if (stiffness > 0 && column >= 0 && column < settings.n)
          check(MatSetValue(metric, row, column, -stiffness, INSERT_VALUES));
      }
    }
  }
  ivanov::assemble(metric);

  const Ref<Vec> work = ivanov::duplicate(problem.data);
  const auto l2_norm = [&](Vec vector) {
    PetscScalar squared = 0;
    check(VecPointwiseMult(work, problem.weights, vector));
    check(VecDot(work, vector, &squared));
    return std::sqrt(PetscRealPart(squared));
  };
  const Ref<Vec> noise = ivanov::duplicate(problem.data);
  ivanov::fill_normal(noise, settings.seed);
  problem.model.evaluate(problem.truth, problem.data);
  experiment.noise_norm = settings.noise * l2_norm(problem.data);
  check(VecAXPY(problem.data, experiment.noise_norm / l2_norm(noise), noise));
  return experiment;
}

}  // namespace volterra
