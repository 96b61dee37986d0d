#include "model/evaluator.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "model/correlated.hpp"
#include "model/gradient_differences.hpp"
#include "model/misfits.hpp"
#include "petsc/complex.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "petsc/root.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

Evaluator::Evaluator(const Problem& problem, const Options& options, Vec like, const std::string& prefix,
                     Poll poll)
    : problem_(problem),
      poll_(std::move(poll)),
      box_(box_of(problem, like)),
      jacobian_(problem.model),
      x_(duplicate(like)) {
  validate_callbacks(problem);
  require(!problem.gains || problem.data, "gains need a model and data");
  if (problem.groups) {
    require(problem.data && !problem.misfit, "groups need a model, data and one of the library's misfits");
    require_finite(problem.groups, "the labels of the groups");
    groups_.emplace(problem.groups, problem.group_names, problem.data, "the groups");
    group_weights_ = Coordinates::Ones(groups_->count());
  }
  if (problem.objective.value) {
    require(options.misfit == MisfitType::squares, "-ivanov_misfit needs a model and data, not an objective");
    require(options.hessian != HessianType::gauss_newton,
            "-ivanov_hessian gauss_newton needs a model with a Jacobian, not an objective");
    return;
  }
  data_ = Data(problem);
  misfit_ = make_misfit(problem, data_, options, prefix);
  sharp_ = dynamic_cast<SharpMisfit*>(misfit_.get());
  terms_ = dynamic_cast<TermMisfit*>(misfit_.get());
  require(!data_.pairs || options.misfit != MisfitType::poisson,
          "-ivanov_misfit poisson takes no complex data");
  if (data_.gains) gains_.emplace(data_, *terms_);
  const bool own_level = terms_ && !options.delta && !options.rho && !options.multiplier && !options.lcurve;
  screens_ = own_level && options.misfit == MisfitType::huber && data_.calibrated;
  counts_by_fit_ = own_level && options.misfit == MisfitType::poisson;
  require(options.hessian != HessianType::full || has_full_hessian(),
          "-ivanov_hessian full needs second derivatives, which the model does not give",
          gains_ ? " with gains" : "");
  for (Ref<Vec>* vector : {&prediction_, &misfit_gradient_, &tangent_, &weighted_})
    *vector = duplicate(problem.data);
  reset();
}

void Evaluator::reset() {
  value_.reset();
  counts_ = {};
  if (sharp_) sharp_->forget();
  earlier_ = solve_record();
}

void Evaluator::set_poll(Poll poll) {
  poll_ = std::move(poll);
  stop_request_.reset();
}

bool Evaluator::guarded(Event& event, const std::function<bool()>& work) {
  constexpr unsigned refused = 1;
  constexpr unsigned interrupted = 2;
  constexpr unsigned out_of_time = 4;
  const Event::Scope scope(event);
  const unsigned flags = agree_in_ensemble(comm_of(x_.get()), Meeting::callback, [&] {
    const unsigned result = work() ? 0 : refused;
    const auto stop = poll_();
    return result | (!stop ? 0 : *stop == Reason::time_limit ? out_of_time : interrupted);
  });
  if (flags & out_of_time) stop_request_ = Reason::time_limit;
  if (flags & interrupted) stop_request_ = Reason::interrupted;
  return !(flags & refused);
}

void Evaluator::call(const std::function<void()>& work) {
  guarded(products_, [&] {
    work();
    return true;
  });
}

void Evaluator::call_misfit(const std::function<void()>& work) { problem_.misfit ? call(work) : work(); }

void Evaluator::set_accuracy(const Accuracy& accuracy) {
  if (!inexact()) return;
  accuracy_ = accuracy;
  call([&] { problem_.model.set_accuracy(accuracy); });
}

double Evaluator::misfit_value() {
  if (gains_) gains_->fit(prediction_);
  return misfit_->value(prediction_);
}

std::optional<double> Evaluator::value(Vec x) {
  if (value_ && value_accuracy_ <= 3 * accuracy_.state && equal(x, x_)) return value_;
  value_.reset();
  value_accuracy_ = accuracy_.state;
  check(VecCopy(x, x_));
  update_ghosts(x_);
  ++counts_.forward;
  double value = 0;
  const bool accepted = guarded(evaluations_, [&] {
    if (misfit_) return problem_.model.evaluate(x_, gains_ ? gains_->unscaled() : prediction_.get());
    value = problem_.objective.value(x_);
    return std::isfinite(value);
  });
  if (accepted && misfit_) {
    require(!has_imaginary_part(gains_ ? gains_->unscaled() : prediction_.get()),
            "the model predicts complex numbers, but the data are real");
    call_misfit([&] { value = misfit_value(); });
  }
  if (accepted && std::isfinite(value)) value_ = value;
  return value_;
}

void Evaluator::gradient(Vec out) {
  ++counts_.adjoint;
  if (!linearised_x_ || !equal(x_, linearised_x_)) {
    linearised_x_ = copy_of(x_);
    ++linearisations_;
  }
  value_error_ = 64 * epsilon * std::abs(value_.value());
  if (!misfit_) return call([&] { problem_.objective.gradient(x_, out); });
  call_misfit([&] { misfit_->gradient(prediction_, misfit_gradient_); });
  {
    const Event::Scope scope(evaluations_);
    jacobian_.move_to(x_, prediction_, data_.left_out > 0 ? data_.weights : nullptr);
  }
  pull_back(misfit_gradient_, out);

  double sensitivity = 0;
  check(VecPointwiseMult(weighted_, misfit_gradient_, prediction_));
  clear_gaps(weighted_);
  check(VecNorm(weighted_, NORM_1, &sensitivity));
  value_error_ += std::max(8 * epsilon, 0.1 * value_accuracy_) * sensitivity;
}

bool Evaluator::semidefinite(Curvature curvature) const {
  if (!misfit_) return problem_.objective.convex;
  if (curvature == Curvature::differenced) return false;
  return curvature != Curvature::full || problem_.model.linear || !problem_.model.second_order;
}

void Evaluator::accept() {
  if (sharp_) sharp_->step_to(prediction_);
}

Ref<Vec> Evaluator::terms(Vec prediction) {
  if (terms_) return terms_->terms(prediction);
  const Ref<Vec> error = displaced(prediction, -1, data_.values);
  clear_gaps(error);
  return scaled(0.5, masked(error, weighted(Curvature::gauss_newton, error)));
}

Ref<Vec> Evaluator::expected_terms(Vec prediction) {
  if (gains_) return masked(terms_->expected_terms(prediction), gains_->left_shares());
  if (terms_) return terms_->expected_terms(prediction);
  return scaled(0.5, data_.weights ? data_.weights : ones_like(data_.values));
}

void Evaluator::weigh_groups(const Coordinates& weights) {
  terms_->set_factors(groups_->spread(group_weights_ = weights));
  if (value_) value_ = misfit_value();
  ++linearisations_;
}

void Evaluator::flag_outliers(Vec prediction, Vec flags) {
  discount_ = terms_->discount(prediction, outliers_ = flags);
  if (value_) value_ = misfit_->value(prediction_);
}

void Evaluator::clear_gaps(Vec z) const {
  if (data_.left_out == 0) return;
  check(VecCopy(
      entrywise([](double entry, double weight) { return weight > 0 ? entry : 0; }, z, data_.weights), z));
}

void Evaluator::apply_model(Vec v, Vec out) {
  ++counts_.jacobian;
  call([&] { jacobian_.apply(v, out); });
  clear_gaps(out);
}

void Evaluator::apply_jacobian(Vec v, Vec out) {
  apply_model(v, out);
  if (gains_) gains_->apply(out);
}

double Evaluator::unexplained_share(Vec v) {
  apply_model(v, tangent_);
  return gains_->unexplained_share(tangent_);
}

Ref<Vec> Evaluator::tangent(Vec v) {
  Ref<Vec> out = duplicate(prediction_);
  apply_jacobian(v, out);
  return out;
}

void Evaluator::apply_weight(Curvature curvature, Vec prediction, Vec z, Vec out) {
  call_misfit([&] {
    if (curvature == Curvature::safe) return misfit_->safe_hessian(prediction, z, out);
    misfit_->hessian(prediction, z, out);
  });
}

Ref<Vec> Evaluator::weighted(Curvature curvature, Vec z) {
  Ref<Vec> out = duplicate(z);
  apply_weight(curvature, prediction_, z, out);
  return out;
}

double Evaluator::duality_gap(Curvature curvature, Vec step) {
  return sharp_->duality_gap(prediction_, displaced(misfit_gradient_, 1, weighted(curvature, tangent(step))));
}

void Evaluator::pull_back(Vec w, Vec out) {
  const Ref<Vec> unscaled = gains_ ? gains_->transposed(w) : Ref<Vec>(w);
  call([&] { jacobian_.apply_transpose(unscaled, out); });
}

void Evaluator::apply_transpose(Vec w, Vec out) {
  ++counts_.adjoint;
  pull_back(w, out);
}

Ref<Vec> Evaluator::coloured(Vec white) {
  const Product weight = [this](Vec z, Vec out) {
    apply_weight(Curvature::gauss_newton, prediction_, z, out);
  };
  Ref<Vec> out = duplicate(white);
  if (!problem_.misfit && !problem_.covariance && !problem_.precision) {
    weight(ones_like(white), out);
    return entrywise([](double entry, double curvature) { return entry * std::sqrt(curvature); }, white, out);
  }
  if (!root_) {
    Ref<Vec> scale = variances_of(problem_);
    if (scale) scale = entrywise([](double variance) { return variance > 0 ? 1 / variance : 1; }, scale);
    root_ = square_root(weight, white, scale);
  }
  root_(white, out);
  return out;
}

void Evaluator::model_hessian(Curvature curvature, Vec v, Vec out) {
  const Model& model = problem_.model;
  apply_jacobian(v, tangent_);
  apply_weight(curvature, prediction_, tangent_, weighted_);
  if (semidefinite(curvature)) return apply_transpose(weighted_, out);
  ++counts_.adjoint;
  ++counts_.hessian;
  if (model.transpose_and_second_order) {
    return call([&] { model.transpose_and_second_order(x_, v, misfit_gradient_, weighted_, out); });
  }
  if (!work_) work_ = duplicate(x_);
  call([&] { jacobian_.apply_transpose(weighted_, out); });
  call([&] { model.second_order(x_, v, misfit_gradient_, work_); });
  check(VecAXPY(out, 1, work_));
}

double Evaluator::difference_step() const { return std::sqrt(std::max(epsilon, accuracy_.state)); }

Product Evaluator::differenced_hessian() {
  const GradientDifferences::Point origin{copy_of(x_), value_.value(), duplicate(x_)};
  gradient(origin.gradient);
  const auto gradient_at = [this](Vec x) {
    Ref<Vec> out;
    if (value(x)) gradient(out = duplicate(x));
    return out;
  };
  return [this, differences = std::make_shared<GradientDifferences>(gradient_at, origin, difference_step(),
                                                                    box_)](Vec v, Vec out) {
    ++counts_.products;
    differences->apply(v, out);
  };
}

Hessian Evaluator::hessian(Curvature curvature) {
  Hessian hessian;
  hessian.semidefinite = semidefinite(curvature);
  if (by_differences(curvature)) {
    constexpr double margin = 100;  // For third derivatives and cancellation, which the step cannot know of.
    hessian.product = differenced_hessian();
    hessian.error = margin * difference_step();
    return hessian;
  }
  const bool reweighted = misfit_ && curvature == Curvature::safe && !misfit_->quadratic();
  const long kind = reweighted ? 0 : hessian.semidefinite || !misfit_ ? 1 : 2;
  hessian.key = quadratic() ? 1 : 3 * linearisations_ + kind;
  hessian.product = [this, curvature](Vec v, Vec out) {
    ++counts_.products;
    if (misfit_) return model_hessian(curvature, v, out);
    ++counts_.hessian;
    update_ghosts(v);
    call([&] { problem_.objective.hessian(x_, v, out); });
  };
  if (!has_factors()) return hessian;
  if (!hessian.semidefinite) hessian.tangent = tangent_;
  const Ref<Vec> prediction = misfit_->quadratic() ? prediction_ : copy_of(prediction_);
  hessian.factors =
      Factors{prediction_,
              [this](Vec v, Vec out) {
                ++counts_.products;
                apply_jacobian(v, out);
              },
              [this, curvature, prediction](Vec z, Vec out) { apply_weight(curvature, prediction, z, out); },
              [this](Vec w, Vec out) { apply_transpose(w, out); }};
  return hessian;
}

SolveRecord Evaluator::solve_record() const {
  SolveRecord record = problem_.model.recycler ? problem_.model.recycler->record() : SolveRecord();
  record.solves = problem_.model.solves ? problem_.model.solves() : 0;
  return record;
}

Counts Evaluator::counts() const {
  Counts counts = counts_;
  const SolveRecord record = solve_record();
  counts.pde_solves = record.solves - earlier_.solves;
  counts.krylov_iterations = record.krylov_iterations - earlier_.krylov_iterations;
  counts.factorisations = record.factorisations - earlier_.factorisations;
  return counts;
}

}  // namespace ivanov
