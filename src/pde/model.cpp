// From a Pde to the callbacks of a Model.
#include <algorithm>
#include <map>
#include <memory>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "pde/callbacks.hpp"
#include "pde/reduced.hpp"
#include "pde/shared_model.hpp"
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

std::shared_ptr<SharedModel<ReducedModel>> shared(const Pde& pde) {
  std::vector<int> operators(pde.sources);
  std::map<Mat, int> numbers;
  for (std::size_t source = 0; source < pde.matrices.size(); ++source)
    operators[source] = numbers.emplace(pde.matrices[source], numbers.size()).first->second;
  Share share(operators, pde.observation ? pde.observation : pde.observations[0]);
  const std::vector<int>& sources = share.sources();
  Pde own = pde;
  own.sources = static_cast<int>(sources.size());
  for (std::vector<Ref<Mat>>* list : {&own.matrices, &own.observations}) {
    for (std::size_t place = 0; place < sources.size() && !list->empty(); ++place)
      (*list)[place] = (*list)[sources[place]];
    list->resize(std::min(list->size(), sources.size()));
  }
  std::apply([&](auto&... callbacks) { (renumber(callbacks, sources), ...); },
             std::tie(own.residual, own.state_jacobian, own.parameter_product, own.parameter_transpose,
                      own.second_order, own.initial_state, own.sense));
  std::vector<PetscInt> sizes(pde.observations.size());
  for (std::size_t source = 0; source < sizes.size(); ++source)
    check(MatGetSize(pde.observations[source], &sizes[source], nullptr));
  return std::make_shared<SharedModel<ReducedModel>>(std::move(share), validated(own), data_vector(pde),
                                                     sizes);
}

template <class Reduced>
Model model_of(const std::shared_ptr<Reduced>& reduced, bool has_second) {
  Model model = first_order_model(reduced);
  if (!has_second) return model;
  model.second_order = [reduced](Vec, Vec v, Vec w, Vec out) {
    reduced->product(v, nullptr);
    reduced->second_order(v, w, nullptr, out);
  };
  model.transpose_and_second_order = [reduced](Vec, Vec v, Vec w, Vec z, Vec out) {
    reduced->second_order(v, w, z, out);
  };
  return model;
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
  const bool has_second = static_cast<bool>(checked.second_order);
  if (team_of(comm_of(checked.matrix.get()))) return model_of(shared(checked), has_second);
  return model_of(std::make_shared<ReducedModel>(std::move(checked)), has_second);
}

}  // namespace ivanov
