// From a Transient to the callbacks of a Model.
#include <memory>
#include <set>
#include <tuple>
#include <utility>
#include <vector>

#include "pde/callbacks.hpp"
#include "pde/shared_model.hpp"
#include "time/reduced.hpp"

namespace ivanov {
namespace {

void require_layout(const Transient& pde) {
  require(pde.sources >= 1, "transient.sources is ", pde.sources, ": must be at least 1");
  require(pde.matrices.size() == 2 || pde.matrices.size() == 3, "the step has ", pde.matrices.size(),
          " matrices: it needs 2 for a one-step scheme, and 3 for a two-step one");
  const std::set<Mat> distinct(pde.matrices.begin(), pde.matrices.end());
  require(distinct.size() == pde.matrices.size() && distinct.count(nullptr) == 0,
          "each of the step's matrices must be a Mat of its own");
  require(pde.observation, "the PDE needs `observation`");
  const Ref<Vec> state = domain_vector(pde.matrices[0]);
  for (std::size_t lag = 0; lag < pde.matrices.size(); ++lag)
    require_shape(pde.matrices[lag], text("transient.matrices[", lag, "]"), state, "the state", state,
                  "the state");
  require_shape(pde.observation, "transient.observation", range_vector(pde.observation), "the readings",
                state, "the state");
  if (pde.null_weights) require_same_layout(pde.null_weights, "transient.null_weights", state, "the state");
}

void require_callbacks(const Transient& pde) {
  require(pde.residual && pde.state_jacobian, "the step needs `residual` and `state_jacobian`");
  require(!pde.parameter_product == !pde.parameter_transpose,
          "`parameter_product` and `parameter_transpose` need each other");
  require(!pde.initial_product == !pde.initial_transpose && (pde.initial_state || !pde.initial_product),
          "`initial_product` and `initial_transpose` need each other, and `initial_state`");
  require(pde.parameter_product || pde.initial_product,
          "nothing depends on x: give `parameter_product` or `initial_product`, with its transpose");
  require(pde.linear || !pde.linear_in_x, "`linear_in_x` needs a step that is `linear`");
}

std::shared_ptr<SharedModel<TransientModel>> shared(const Transient& pde) {
  Share share(std::vector<int>(pde.sources), pde.observation);
  Transient own = pde;
  own.sources = static_cast<int>(share.sources().size());
  std::apply([&](auto&... callbacks) { (renumber(callbacks, share.sources()), ...); },
             std::tie(own.residual, own.state_jacobian, own.parameter_product, own.parameter_transpose,
                      own.initial_state, own.initial_product, own.initial_transpose));
  return std::make_shared<SharedModel<TransientModel>>(std::move(share), own, transient_data_vector(pde));
}

}  // namespace

Ref<Vec> transient_data_vector(const Transient& pde) {
  const QuietErrors quiet;
  require_layout(pde);
  return duplicate(Readings(pde, Steps(pde)).data());
}

Model transient_model(const Transient& pde) {
  const QuietErrors quiet;
  require_layout(pde);
  require_callbacks(pde);
  Model model = team_of(comm_of(pde.observation.get()))
                    ? first_order_model(shared(pde))
                    : first_order_model(std::make_shared<TransientModel>(pde));
  model.linear = pde.linear_in_x;
  return model;
}

}  // namespace ivanov
