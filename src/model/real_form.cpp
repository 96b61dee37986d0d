#include "model/real_form.hpp"

#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "model/data.hpp"
#include "model/forward.hpp"
#include "petsc/complex.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

bool has_complex_data(const Problem& problem) {
  return problem.data && (problem.data_type == DataType::complex ||
                          (problem.data_type == DataType::detect && has_imaginary_part(problem.data)));
}

Ref<Vec> joined(Vec pairs, Vec like) {
  Ref<Vec> vector = duplicate(like);
  fill_in_natural_order(vector, [&](Vec natural) { from_pairs(pairs, natural); });
  return vector;
}

void split(Vec vector, Vec pairs) { copy_entries(pairs_of(in_natural_order(vector)), pairs); }

/// With real and imaginary parts for two real data, the transpose of F' is w -> Re(F'^T conj(w)).
class PairedModel {
 public:
  /// `counted` is zero for the data that are left out, or null.
  PairedModel(Model model, Vec like, Ref<Vec> counted)
      : model_(std::move(model)), jacobian_(model_), values_(duplicate(like)), counted_(std::move(counted)) {}

  bool evaluate(Vec x, Vec y) {
    linearised_ = false;
    if (agree_on_flags(comm_of(x), [&] { return model_.evaluate(x, values_) ? 0U : 1U; })) return false;
    split(values_, y);
    return true;
  }
  void product(Vec x, Vec v, Vec out) {
    const Ref<Vec> image = duplicate(values_);
    call(x, [&] { jacobian_.apply(v, image); });
    split(image, out);
  }
  void transpose(Vec x, Vec w, Vec out) {
    call(x, [&] { jacobian_.apply_transpose(weight(w), out); });
    check(VecRealPart(out));
  }
  /// `z` may be null.
  void second_order(Vec x, Vec v, Vec w, Vec z, Vec out) {
    call(x, [&] {
      z ? model_.transpose_and_second_order(x, v, weight(w), weight(z), out)
        : model_.second_order(x, v, weight(w), out);
    });
    check(VecRealPart(out));
  }

 private:
  Ref<Vec> weight(Vec pairs) const { return joined(conjugated(pairs), values_); }
  void call(Vec x, const std::function<void()>& work) {
    if (!std::exchange(linearised_, true)) {
      update_ghosts(point_ = copy_of(x));
      jacobian_.move_to(point_, values_, counted_);
    }
    collectively(comm_of(x), work);
  }

  Model model_;
  Jacobian jacobian_;
  Ref<Vec> point_;
  Ref<Vec> values_;
  Ref<Vec> counted_;
  bool linearised_ = false;
};

/// The gradient by a complex datum has the derivatives by its parts as its parts.
class PairedMisfit : public Misfit {
 public:
  PairedMisfit(std::shared_ptr<Misfit> misfit, Vec like)
      : misfit_(std::move(misfit)), values_(duplicate(like)) {}

  double value(Vec y) override { return misfit_->value(joined(y, values_)); }
  void gradient(Vec y, Vec out) override {
    misfit_->gradient(joined(y, values_), values_);
    split(values_, out);
  }
  void hessian(Vec y, Vec v, Vec out) override {
    misfit_->hessian(joined(y, values_), joined(v, values_), values_);
    split(values_, out);
  }
  void safe_hessian(Vec y, Vec v, Vec out) override {
    misfit_->safe_hessian(joined(y, values_), joined(v, values_), values_);
    split(values_, out);
  }
  std::optional<double> expected_value() override { return misfit_->expected_value(); }
  bool quadratic() const override { return misfit_->quadratic(); }

 private:
  std::shared_ptr<Misfit> misfit_;
  Ref<Vec> values_;
};

void pair_model(Model& model, Vec like, Ref<Vec> counted) {
  const auto paired = std::make_shared<PairedModel>(model, like, std::move(counted));
  model.evaluate = [paired](Vec x, Vec y) { return paired->evaluate(x, y); };
  model.jacobian = {};
  model.product = [paired](Vec x, Vec v, Vec out) { paired->product(x, v, out); };
  model.transpose = [paired](Vec x, Vec w, Vec out) { paired->transpose(x, w, out); };
  if (model.second_order)
    model.second_order = [paired](Vec x, Vec v, Vec w, Vec out) {
      paired->second_order(x, v, w, nullptr, out);
    };
  if (!model.transpose_and_second_order) return;
  model.transpose_and_second_order = [paired](Vec x, Vec v, Vec w, Vec z, Vec out) {
    paired->second_order(x, v, w, z, out);
  };
}

void pair_data(Problem& problem) {
  require(complex_build, "DataType::complex needs a complex PETSc: on this one, give the data as pairs");
  validate_callbacks(problem);
  const Ref<Vec> like = problem.data;
  if (problem.misfit) problem.misfit = std::make_shared<PairedMisfit>(problem.misfit, like);
  for (const auto& [name, vector] : {std::pair("sigma", &problem.sigma),
                                     {"the weights", &problem.weights},
                                     {"the groups", &problem.groups},
                                     {"the gains", &problem.gains}}) {
    if (!*vector) continue;
    require_same_layout(*vector, name, like, "the data");
    require(!has_imaginary_part(*vector), name, " must be real, also for complex data");
    const Ref<Vec> on_grid = duplicate(like);
    copy_entries(*vector, on_grid);
    *vector = for_both_parts(in_natural_order(on_grid));
  }
  for (Ref<Mat>* matrix : {&problem.covariance, &problem.precision}) {
    if (*matrix)
      require_shape(*matrix, "the covariance or the precision", like, "the data", like, "the data");
    require(!*matrix || !grid_of(like), "complex data on a DMDA take no covariance and no precision");
    *matrix = acting_on_pairs(*matrix);
  }
  problem.data = pairs_of(in_natural_order(like));
  problem.data_type = DataType::pairs;
  const Data data(problem);
  pair_model(problem.model, like, data.left_out > 0 ? joined(data.weights, like) : nullptr);
}

}  // namespace

Problem real_form(Problem problem) {
  for (const auto& [name, vector] :
       {std::pair("the prior", problem.prior.get()), {"the truth", problem.truth}})
    require(!vector || !has_imaginary_part(vector), name, " is complex, but x is real: make it two fields");
  if (has_complex_data(problem)) pair_data(problem);
  if (!problem.gains) return problem;
  problem.model.linear = false;
  problem.model.second_order = {};
  problem.model.transpose_and_second_order = {};
  return problem;
}

Ref<Vec> prediction_for(const Problem& problem, Vec pairs) {
  return pairs && has_complex_data(problem) ? joined(pairs, problem.data) : Ref<Vec>(pairs);
}

Ref<Vec> flags_for(const Problem& problem, Vec pairs) {
  if (!pairs || !has_complex_data(problem)) return pairs;
  return joined(pairs_of(greater_parts(pairs)), problem.data);
}

}  // namespace ivanov
