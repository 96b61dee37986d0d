#include "cli/metric.hpp"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ball/free_directions.hpp"
#include "ball/inner_product.hpp"
#include "ivanov/mesh.hpp"
#include "pde/array_grid.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

Ref<Mat> symmetric(Inputs& inputs, const std::string& option, const std::string& name, const Side& side) {
  return inputs.symmetric_matrix(option, inputs.path(option) + ": " + name, &side);
}

std::pair<Ref<Mat>, Ref<Mat>> mesh_matrices(Inputs& inputs, const Side& side) {
  if (is_set("-stiffness"))
    return {symmetric(inputs, "-stiffness", "the stiffness matrix", side),
            symmetric(inputs, "-mass", "the mass matrix", side)};
  std::vector<long> sizes(side.layout.sizes.begin(), side.layout.sizes.end());
  if (side.layout.order != Order::columns) std::reverse(sizes.begin(), sizes.end());
  if (sizes.empty()) sizes = {size(side.like)};
  return array_matrices(side.like, sizes, std::vector<double>(sizes.size(), 1));
}

Metric from_mesh(Inputs& inputs, const Side& side) {
  const auto word = find_text("-length");
  std::optional<Smoothness> smoothness;
  if (const auto choice = find_choice("-smoothness", {"h1", "squared"}))
    smoothness = static_cast<Smoothness>(*choice);
  require(is_set("-stiffness") == is_set("-mass") && word && !is_set("-metric"),
          "-stiffness, -mass and -length go together, and in place of -metric");
  const auto length = *word == "auto" ? std::nullopt : find_real("-length");
  const auto [stiffness, mass] = mesh_matrices(inputs, side);
  return length ? mesh_metric(stiffness, mass, *length, smoothness.value_or(Smoothness::h1))
                : learned_metric(stiffness, mass, smoothness);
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
