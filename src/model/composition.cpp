// One model applied to the output of another, by the chain rule.
#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <utility>

#include "model/forward.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// F(x) = h(G(x)).
class Composition {
 public:
  Composition(Model outer, Model inner, Vec between)
      : outer_(std::move(outer)),
        inner_(std::move(inner)),
        outer_jacobian_(outer_),
        inner_jacobian_(inner_),
        value_(duplicate(between)),
        tangent_(duplicate(between)),
        weight_(duplicate(between)),
        pulled_(duplicate(between)) {}

  bool evaluate(Vec x, Vec y) {
    linearised_ = false;
    if (!range_) range_ = duplicate(y);
    const bool refused = agree_on_flags(comm_of(x), [&] { return inner_.evaluate(x, value_) ? 0U : 1U; });
    update_ghosts(value_);
    return !refused && outer_.evaluate(value_, y);
  }

  void product(Vec x, Vec v, Vec out) {
    linearise(x);
    call([&] { inner_jacobian_.apply(v, tangent_); });
    outer_jacobian_.apply(tangent_, out);
  }

  void transpose(Vec x, Vec w, Vec out) {
    linearise(x);
    call([&] { outer_jacobian_.apply_transpose(w, pulled_); });
    inner_jacobian_.apply_transpose(pulled_, out);
  }

  /// out = G'^T (h'^T z + h''[G' v, .]^T w) + G''[v, .]^T h'^T w. With a null `z`, G' v is not yet known.
  void second_order(Vec x, Vec v, Vec w, Vec z, Vec out) {
    linearise(x);
    if (!z) call([&] { inner_jacobian_.apply(v, tangent_); });
    check(VecZeroEntries(pulled_));
    if (!outer_.linear) call([&] { outer_.second_order(value_, tangent_, w, pulled_); });
    if (z) {
      call([&] { outer_jacobian_.apply_transpose(z, weight_); });
      check(VecAXPY(pulled_, 1, weight_));
    }
    call([&] { outer_jacobian_.apply_transpose(w, weight_); });
    update_ghosts(weight_);
    update_ghosts(pulled_);
    if (inner_.transpose_and_second_order)
      return inner_.transpose_and_second_order(x, v, weight_, pulled_, out);
    call([&] { inner_jacobian_.apply_transpose(pulled_, out); });
    if (inner_.linear) return;
    const Ref<Vec> term = duplicate(out);
    call([&] { inner_.second_order(x, v, weight_, term); });
    check(VecAXPY(out, 1, term));
  }

 private:
  void call(const std::function<void()>& work) const { collectively(comm_of(value_.get()), work); }

  void linearise(Vec x) {
    if (std::exchange(linearised_, true)) return;
    point_ = copy_of(x);
    update_ghosts(point_);
    inner_jacobian_.move_to(point_, value_);
    outer_jacobian_.move_to(value_, range_);
  }

  Model outer_;
  Model inner_;
  Jacobian outer_jacobian_;
  Jacobian inner_jacobian_;
  Ref<Vec> point_;
  Ref<Vec> range_;
  Ref<Vec> value_;    ///< G(x)
  Ref<Vec> tangent_;  ///< G' v
  Ref<Vec> weight_;
  Ref<Vec> pulled_;
  bool linearised_ = false;
};

}  // namespace

Model composed_model(const Model& outer, const Model& inner, Vec between) {
  const QuietErrors quiet;
  require(between, "composed_model needs a vector laid out like the inner model's output");
  require(!outer.solves, "composed_model takes a model with inner solves only as the inner one");
  for (const Model* part : {&outer, &inner}) validate_callbacks({*part});
  const auto parts = std::make_shared<Composition>(outer, inner, between);
  Model model;
  model.evaluate = [parts](Vec x, Vec y) { return parts->evaluate(x, y); };
  model.product = [parts](Vec x, Vec v, Vec out) { parts->product(x, v, out); };
  model.transpose = [parts](Vec x, Vec w, Vec out) { parts->transpose(x, w, out); };
  model.linear = outer.linear && inner.linear;
  if (!model.linear && (outer.linear || outer.second_order) && (inner.linear || inner.second_order)) {
    model.second_order = [parts](Vec x, Vec v, Vec w, Vec out) {
      parts->second_order(x, v, w, nullptr, out);
    };
    model.transpose_and_second_order = [parts](Vec x, Vec v, Vec w, Vec z, Vec out) {
      parts->second_order(x, v, w, z, out);
    };
  }
  model.set_accuracy = inner.set_accuracy;
  model.solves = inner.solves;
  model.check_parts = inner.check_parts;
  model.check_parts_along = inner.check_parts_along;
  model.states = inner.states;
  model.recycler = inner.recycler;
  return model;
}

Model entrywise_model(std::function<Response(double)> function) {
  require(static_cast<bool>(function), "entrywise_model needs a function");
  // out_i = term(response at x_i, i)
  const auto for_each = [function = std::move(function)](Vec x, Vec out, const auto& term) {
    const ReadView at(x);
    const WriteView result(out);
    require(at.size() == result.size(), "entrywise_model takes ", at.size(), " entries on this rank to ",
            result.size());
    for (PetscInt i = 0; i < at.size(); ++i) result[i] = term(function(at[i]), i);
    return std::all_of(result.begin(), result.end(), [](double entry) { return std::isfinite(entry); });
  };
  Model model;
  model.evaluate = [=](Vec x, Vec y) {
    return for_each(x, y, [](Response here, PetscInt) { return here.value; });
  };
  model.product = model.transpose = [=](Vec x, Vec v, Vec out) {
    const ReadView along(v);
    for_each(x, out, [&](Response here, PetscInt i) { return here.slope * along[i]; });
  };
  model.second_order = [=](Vec x, Vec v, Vec w, Vec out) {
    const ReadView along(v), weight(w);
    for_each(x, out, [&](Response here, PetscInt i) { return here.curvature * along[i] * weight[i]; });
  };
  return model;
}

}  // namespace ivanov
