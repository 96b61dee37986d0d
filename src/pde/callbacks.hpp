// The callbacks of a Model that a steady PDE and one in time have alike.
#pragma once

#include <memory>

#include "model/taylor.hpp"

namespace ivanov {

template <class Reduced>
Model first_order_model(const std::shared_ptr<Reduced>& reduced) {
  Model model;
  model.evaluate = [reduced](Vec x, Vec y) { return reduced->evaluate(x, y); };
  model.jacobian = [reduced, shell = std::make_shared<Ref<Mat>>()](Vec x) {
    if (!*shell) {
      *shell = shell_matrix(
          reduced->layout(), x, [reduced](Vec v, Vec out) { reduced->product(v, out); },
          [reduced](Vec w, Vec out) { reduced->transpose(w, out); });
    }
    return shell->get();
  };
  model.set_accuracy = [reduced](const Accuracy& accuracy) { reduced->accuracy = accuracy; };
  model.solves = [reduced] { return reduced->record().solves; };
  model.check_parts = [reduced](Vec x) { return reduced->check_parts(x, random_direction(x, 32)); };
  model.check_parts_along = [reduced](Vec x, Vec v) { return reduced->check_parts(x, v); };
  model.states = [reduced](Vec x) { return reduced->states(x); };
  model.recycler = reduced;
  return model;
}

}  // namespace ivanov
