#include "cli/metric.hpp"

#include <string>
#include <vector>

#include "ball/free_directions.hpp"
#include "ball/inner_product.hpp"
#include "ivanov/mesh.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

Ref<Mat> symmetric(Inputs& inputs, const std::string& option, const std::string& name, const Side& side) {
  return inputs.symmetric_matrix(option, inputs.path(option) + ": " + name, &side);
}

Metric from_mesh(Inputs& inputs, const Side& side) {
  const auto length = find_real("-length");
  const auto smoothness = static_cast<Smoothness>(find_choice("-smoothness", {"h1", "squared"}).value_or(0));
  require(is_set("-stiffness") && is_set("-mass") && length && !is_set("-metric"),
          "-stiffness, -mass and -length go together, and in place of -metric");
  const Ref<Mat> stiffness = symmetric(inputs, "-stiffness", "the stiffness matrix", side);
  return mesh_metric(stiffness, symmetric(inputs, "-mass", "the mass matrix", side), *length, smoothness);
}

}  // namespace

Metric read_metric(Inputs& inputs, const Side& side) {
  require(!is_set("-nullspace") || is_set("-metric"),
          "-nullspace needs the singular -metric that leaves it free");
  if (is_set("-stiffness") || is_set("-mass") || is_set("-length") || is_set("-smoothness"))
    return from_mesh(inputs, side);
  if (!is_set("-metric")) return {};
  Metric metric{symmetric(inputs, "-metric", "the metric", side), nullptr};
  std::vector<Ref<Vec>> free;
  if (is_set("-nullspace")) {
    free = inputs.path("-nullspace") == "constant"
               ? std::vector{entrywise([](double) { return 1; }, side.like)}
               : inputs.columns("-nullspace", side, "direction");
  }
  try {
    if (!free.empty()) set_null_space(metric.matrix, free);
    InnerProduct(metric, side.like, "").probe();
  } catch (const InputError& error) {
    throw InputError(text(inputs.path("-metric"), free.empty() ? "" : " with " + inputs.shown("-nullspace"),
                          ": ", error.what()));
  }
  return metric;
}

}  // namespace ivanov
