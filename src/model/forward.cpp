#include "model/forward.hpp"

#include <cmath>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {

Model linear_model(Mat matrix) {
  require(matrix, "linear_model needs a matrix");
  Model model;
  const Ref<Mat> kept = matrix;
  model.evaluate = [kept](Vec x, Vec y) {
    require_shape(kept, "the matrix", y, "the data", x, "x");
    check(MatMult(kept, x, y));
    return true;
  };
  model.jacobian = [kept](Vec) { return kept.get(); };
  model.linear = true;
  return model;
}

Ref<Vec> flat_start(Mat matrix, Vec data) {
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> prediction = duplicate(data);
  check(VecSet(x, 1));
  check(MatMult(matrix, x, prediction));
  const double predicted =
      sum(entrywise([](double fit, double count) { return std::isnan(count) ? 0 : fit; }, prediction, data));
  const double counted = sum(entrywise([](double count) { return std::isnan(count) ? 0 : count; }, data));
  check(VecSet(x, predicted != 0 ? counted / predicted : 0));
  return x;
}

void validate_callbacks(const Problem& problem) {
  const Model& model = problem.model;
  const Objective& objective = problem.objective;
  require(model.evaluate || objective.value, "the problem needs model.evaluate or objective.value");
  require(!model.evaluate || !objective.value, "the problem has both a model and an objective; give one");
  if (objective.value) {
    require(static_cast<bool>(objective.gradient), "the objective needs a gradient");
    require(!problem.data && !problem.sigma && !problem.weights && !problem.misfit,
            "data, sigma, weights and a misfit go with a model, not with an objective");
  } else {
    require(model.jacobian || (model.product && model.transpose),
            "the model needs `jacobian`, or both `product` and `transpose`");
  }
}

void Jacobian::move_to(Vec x, Vec y, Vec weights) {
  x_ = x;
  if (!model_.jacobian) return;
  Mat matrix = nullptr;
  collectively(comm_of(x), [&] {
    matrix = model_.jacobian(x);
    require(matrix, "model.jacobian returned no matrix");
  });
  require_shape(matrix, "the Jacobian", y, "the data", x, "x");
  matrix_ = matrix;
  if (!weights || !is_assembled(matrix)) return;
  // Zero times NaN is NaN, so such rows would spoil every product with the transpose.
  const Ref<Vec> spoilt = duplicate(x);
  check(MatMultTranspose(matrix, duplicate(y), spoilt));
  if (std::isfinite(norm(spoilt))) return;
  const std::vector<PetscInt> rows = zeros_of(weights);
  check(MatDuplicate(matrix, MAT_COPY_VALUES, matrix_.out()));
  check(MatZeroRows(matrix_, static_cast<PetscInt>(rows.size()), rows.data(), 0, nullptr, nullptr));
}

void Jacobian::apply(Vec v, Vec out) const {
  update_ghosts(v);
  if (matrix_) return check(MatMult(matrix_, v, out));
  model_.product(x_, v, out);
}

void Jacobian::apply_transpose(Vec w, Vec out) const {
  update_ghosts(w);
  if (matrix_) return check(MatMultTranspose(matrix_, w, out));
  model_.transpose(x_, w, out);
}

}  // namespace ivanov
