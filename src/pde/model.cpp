// From a Pde to the callbacks of a Model.
#include <memory>
#include <string>
#include <utility>

#include "pde/callbacks.hpp"
#include "pde/reduced.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A copy that has been checked, and has a `matrix`.
Pde validated(Pde pde) {
  require(pde.sources >= 1, "pde.sources is ", pde.sources, ": must be at least 1");
  require((pde.matrix || !pde.matrices.empty()) && (pde.observation || !pde.observations.empty()),
          "the PDE needs `matrix` and `observation`");
  for (const auto& [name, list] :
       {std::pair("matrices", &pde.matrices), {"observations", &pde.observations}}) {
    require(list->empty() || static_cast<int>(list->size()) == pde.sources, "pde.", name, " has ",
            list->size(), " entries: it needs one for each of the ", pde.sources, " sources");
    for (std::size_t source = 0; source < list->size(); ++source)
      require((*list)[source], "pde.", name, "[", source, "] is null");
  }
  require(!pde.observation || pde.observations.empty(),
          "the PDE has both `observation` and `observations`, which order the data differently; give one");
  if (!pde.matrices.empty()) pde.matrix = pde.matrices[0];
  const Ref<Vec> state = domain_vector(pde.matrix);
  require_shape(pde.matrix, "pde.matrix", state, "the state", state, "the state");
  for (std::size_t source = 0; source < pde.matrices.size(); ++source)
    require_shape(pde.matrices[source], text("pde.matrices[", source, "]"), state, "the state", state,
                  "the state");
  if (pde.null_weights) require_same_layout(pde.null_weights, "pde.null_weights", state, "the state");
  const auto require_reads_state = [&](Mat matrix, const std::string& name) {
    require_shape(matrix, name, range_vector(matrix), "the readings", state, "the state");
  };
  if (pde.observation) require_reads_state(pde.observation, "pde.observation");
  for (std::size_t source = 0; source < pde.observations.size(); ++source)
    require_reads_state(pde.observations[source], text("pde.observations[", source, "]"));
  return pde;
}

}  // namespace

Ref<Vec> data_vector(const Pde& pde) {
  const QuietErrors quiet;
  return duplicate(Sensors(validated(pde)).layout());
}

Model pde_model(const Pde& pde) {
  const QuietErrors quiet;
  Pde checked = validated(pde);
  require(pde.residual && pde.state_jacobian && pde.parameter_product && pde.parameter_transpose,
          "the PDE needs `residual`, `state_jacobian`, `parameter_product` and `parameter_transpose`");
  if (pde.sense) checked.second_order = {};
  const auto reduced = std::make_shared<ReducedModel>(std::move(checked));
  Model model = first_order_model(reduced);
  if (pde.second_order && !pde.sense) {
    model.second_order = [reduced](Vec, Vec v, Vec w, Vec out) {
      reduced->product(v, nullptr);
      reduced->second_order(v, w, nullptr, out);
    };
    model.transpose_and_second_order = [reduced](Vec, Vec v, Vec w, Vec z, Vec out) {
      reduced->second_order(v, w, z, out);
    };
  }
  return model;
}

}  // namespace ivanov
