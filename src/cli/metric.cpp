#include "cli/metric.hpp"

#include <algorithm>
#include <charconv>
#include <optional>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "ball/free_directions.hpp"
#include "ball/inner_product.hpp"
#include "ivanov/mesh.hpp"
#include "pde/array_grid.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

Ref<Mat> symmetric(Inputs& inputs, const std::string& option, const std::string& name, const Side& side) {
  return inputs.symmetric_matrix(option, inputs.path(option) + ": " + name, &side);
}

/// The sizes of the arrays on this side and the widths of their cells, fastest index first.
std::pair<std::vector<long>, std::vector<double>> cells_of(const Side& side) {
  std::vector<long> sizes(side.layout.sizes.begin(), side.layout.sizes.end());
  if (sizes.empty()) sizes = {size(side.like)};
  const std::string given = find_text("-spacing").value_or("1");
  std::vector<double> spacing;
  std::istringstream words(given);
  for (std::string word; std::getline(words, word, ',');) {
    const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), spacing.emplace_back());
    require(error == std::errc() && end == word.data() + word.size(), "-spacing ", given,
            ": must be a number, or one for each axis with commas between");
  }
  if (spacing.size() == 1) spacing.resize(sizes.size(), spacing[0]);
  if (side.layout.order != Order::columns) {
    std::reverse(sizes.begin(), sizes.end());
    std::reverse(spacing.begin(), spacing.end());
  }
  return {sizes, spacing};
}

std::pair<Ref<Mat>, Ref<Mat>> mesh_matrices(Inputs& inputs, const Side& side) {
  if (is_set("-stiffness"))
    return {symmetric(inputs, "-stiffness", "the stiffness matrix", side),
            symmetric(inputs, "-mass", "the mass matrix", side)};
  const auto [sizes, spacing] = cells_of(side);
  return array_matrices(side.like, sizes, spacing);
}

std::vector<Ref<Vec>> free_directions(Inputs& inputs, const Side& side) {
  if (!is_set("-nullspace")) return {};
  if (inputs.path("-nullspace") == "constant") return {ones_like(side.like)};
  return inputs.columns("-nullspace", side, "direction");
}

/// The file holds one component's rows after another's.
std::vector<Ref<Mat>> read_components(Inputs& inputs, const Side& side) {
  const Ref<Mat> stacked = inputs.matrix("-differences", {});
  const long count = find_integer("-components").value_or(1);
  PetscInt rows = 0;
  PetscInt columns = 0;
  check(MatGetSize(stacked, &rows, &columns));
  require(columns == size(side.like), inputs.shown("-differences"), " has ", columns, " columns, and ",
          side.origin,
          ": give a matrix with a column for each entry of x, and a row for each term of the ball");
  require(count > 0 && rows % count == 0, "-components ", count, ": must divide the ", rows, " rows of ",
          inputs.shown("-differences"));
  const auto terms = static_cast<PetscInt>(rows / count);
  const Ref<Vec> layout = make_vector(comm_of(side.like), terms);
  const auto own = [](Vec like, PetscInt shift) {
    Ref<IS> indices;
    check(ISCreateStride(comm_of(like), local_size(like), ReadView(like).first() + shift, 1, indices.out()));
    return indices;
  };
  const Ref<Mat> sparse = sparse_copy(stacked);
  std::vector<Ref<Mat>> components;
  for (PetscInt first = 0; first < rows; first += terms)
    check(MatCreateSubMatrix(sparse, own(layout, first), own(side.like, 0), MAT_INITIAL_MATRIX,
                             components.emplace_back().out()));
  return components;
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

Differences read_differences(Inputs& inputs, Side& side, BallType ball) {
  Differences differences;
  if (ball == BallType::quadratic) {
    require(!is_set("-differences") && !is_set("-difference_weights"),
            "-differences and -difference_weights need -ball tv or -ball l1");
    return differences;
  }
  if (is_set("-differences")) {
    differences.components = read_components(inputs, side);
    set_null_space(differences.components[0], free_directions(inputs, side));
    const Ref<Vec> like = range_vector(differences.components[0]);
    Side terms{like, text(inputs.shown("-differences"), " has ", size(like), " terms")};
    differences.weights = inputs.vector_or_number("-difference_weights", terms);
    return differences;
  }
  require(ball == BallType::l1 || side.read,
          "-ball tv needs the grid of x: give -prior as a file with an array of its shape, or your own "
          "-differences");
  const auto [sizes, spacing] = cells_of(side);
  if (ball == BallType::tv || is_set("-spacing")) differences = array_differences(side.like, sizes, spacing);
  if (ball == BallType::l1) differences.components.clear();
  if (is_set("-difference_weights"))
    differences.weights = inputs.vector_or_number("-difference_weights", side);
  return differences;
}

Metric read_metric(Inputs& inputs, const Side& side) {
  require(!is_set("-nullspace") || is_set("-metric") || is_set("-differences"),
          "-nullspace needs the singular -metric that leaves it free");
  if (is_set("-stiffness") || is_set("-mass") || is_set("-length") || is_set("-smoothness"))
    return from_mesh(inputs, side);
  if (!is_set("-metric")) return {};
  Metric metric{symmetric(inputs, "-metric", "the metric", side), nullptr};
  const std::vector<Ref<Vec>> free = free_directions(inputs, side);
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
