// The misfit r(x) and its derivatives, from a model and a misfit or from an objective.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "ball/box.hpp"
#include "ivanov/options.hpp"
#include "ivanov/summary.hpp"
#include "model/data.hpp"
#include "model/forward.hpp"
#include "model/gains.hpp"
#include "model/recycler.hpp"
#include "petsc/event.hpp"
#include "petsc/hessian.hpp"

namespace ivanov {

enum class Curvature {
  safe,          ///< J^T S~ J, with the misfit's safe curvature S~.
  gauss_newton,  ///< J^T S'' J
  full,          ///< r''
  differenced,   ///< r'' from the change of the gradient. Its products leave the model at other points.
};

/// Returns why this rank wants to stop, if it does.
using Poll = std::function<std::optional<Reason>()>;

/// Counts and times every call to the user's code, and turns an exception on one rank into one on all.
/// The reduction that this takes also carries requests to stop, so that all ranks see them at once.
class Evaluator {
 public:
  Evaluator(const Problem& problem, const Options& options, Vec like, const std::string& prefix, Poll poll);

  /// r(x), or nothing if the point is refused. Asking again for the latest point costs nothing.
  std::optional<double> value(Vec x);

  // These are about the latest point, which must not have been refused.
  void gradient(Vec out);
  /// Tells the misfit that a step has led here.
  void accept();
  /// Valid once `gradient` has been called. The weight of its factors stays valid at other points.
  Hessian hessian(Curvature curvature);
  /// J v, and the misfit's curvature times z.
  Ref<Vec> tangent(Vec v);
  Ref<Vec> weighted(Curvature curvature, Vec z);
  /// For a sharp misfit: the duality gap of the slopes that its curvature predicts after this step.
  double duality_gap(Curvature curvature, Vec step);
  /// Sets the entries of the data that are left out to zero, as the model may give anything for them.
  void clear_gaps(Vec z) const;
  /// R white, where R R^T is the misfit's curvature S''. Only where there are factors.
  Ref<Vec> coloured(Vec white);
  /// How far rounding and inexact solves may have moved the value. Valid once `gradient` has been called.
  double value_error() const { return value_error_; }
  Vec point() const { return x_; }
  Vec prediction() const { return prediction_; }

  /// Starts the counts afresh, and forgets the latest point, after others have used the model.
  void reset();
  /// Also forgets any request to stop.
  void set_poll(Poll poll);
  void set_accuracy(const Accuracy& accuracy);
  const Accuracy& accuracy() const { return accuracy_; }
  bool inexact() const { return static_cast<bool>(problem_.model.set_accuracy); }
  bool quadratic() const { return problem_.model.linear && misfit_ && misfit_->quadratic(); }
  bool has_full_hessian() const {
    return misfit_ ? problem_.model.linear || problem_.model.second_order : !gradient_only();
  }
  /// Whether it is an objective with no Hessian. Every curvature is then the differenced one.
  bool gradient_only() const { return !misfit_ && !problem_.objective.hessian; }
  /// Whether r is known to be convex.
  bool convex() const { return misfit_ ? problem_.model.linear : problem_.objective.convex; }
  bool semidefinite(Curvature curvature) const;
  /// Whether the misfit is the built-in sum of squares.
  bool squares() const { return misfit_ && !problem_.misfit && misfit_->quadratic(); }
  /// Whether the noise is taken as Gaussian: it is that, or Huber's misfit leaves its outliers out of the
  /// level.
  bool gaussian() const { return squares() || screens(); }
  /// Whether the level is what the misfit expects of the data that are no outliers,
  bool screens() const { return screens_; }
  /// or of counts about the fit.
  bool counts_by_fit() const { return counts_by_fit_; }
  /// Whether the misfit's curvature has no bound near a perfect fit of a datum.
  bool sharp() const { return sharp_; }
  /// Whether the misfit has a Gauss-Newton matrix J^T W J. A program's own curvature may dip below zero.
  bool has_factors() const { return misfit_ && (!problem_.misfit || misfit_->quadratic()); }
  /// Null for an objective.
  Misfit* misfit() const { return misfit_.get(); }
  /// Empty for an objective.
  const Data& data() const { return data_; }
  /// The bounds on x, if there are any.
  const std::optional<Box>& box() const { return box_; }

  /// Null unless the misfit is a sum of the library's with a term for each datum.
  TermMisfit* sum_of_terms() const { return terms_; }
  /// Each datum's share of the misfit, without the groups' weights, and its expected share.
  Ref<Vec> terms(Vec prediction);
  Ref<Vec> expected_terms(Vec prediction);
  const std::optional<Groups>& groups() const { return groups_; }
  const std::optional<Gains>& gains() const { return gains_; }
  /// Gains::unexplained_share of the change that this direction makes.
  double unexplained_share(Vec v);

  // These change the misfit. They keep the model's latest point, but not its gradient.
  void weigh_groups(const Coordinates& weights);
  /// See TermMisfit::discount.
  void flag_outliers(Vec prediction, Vec flags);

  const Coordinates& group_weights() const { return group_weights_; }
  Vec outliers() const { return outliers_; }
  /// What the outliers add to the misfit that the solver sees.
  double discount() const { return discount_; }

  std::optional<Reason> stop_request() const { return stop_request_; }
  Counts counts() const;
  /// Empty for a model with no inner solves.
  SolveRecord solve_record() const;
  double seconds() const { return evaluations_.seconds() + products_.seconds(); }

 private:
  /// Returns whether `work` returned true on all ranks.
  bool guarded(Event& event, const std::function<bool()>& work);
  void call(const std::function<void()>& work);
  void call_misfit(const std::function<void()>& work);
  void apply_model(Vec v, Vec out);
  void pull_back(Vec w, Vec out);
  double misfit_value();
  void apply_jacobian(Vec v, Vec out);
  void apply_weight(Curvature curvature, Vec prediction, Vec z, Vec out);
  void apply_transpose(Vec w, Vec out);
  bool by_differences(Curvature curvature) const {
    return curvature == Curvature::differenced || gradient_only();
  }
  double difference_step() const;
  Product differenced_hessian();
  void model_hessian(Curvature curvature, Vec v, Vec out);

  const Problem& problem_;
  Poll poll_;
  std::optional<Box> box_;
  Data data_;
  std::shared_ptr<Misfit> misfit_;
  SharpMisfit* sharp_ = nullptr;  ///< The same, if it is one.
  TermMisfit* terms_ = nullptr;
  bool screens_ = false;
  bool counts_by_fit_ = false;
  std::optional<Groups> groups_;
  Coordinates group_weights_;
  std::optional<Gains> gains_;
  Ref<Vec> outliers_;
  double discount_ = 0;
  Product root_;  ///< Of a constant curvature that is not diagonal.
  Jacobian jacobian_;
  Ref<Vec> x_;
  Ref<Vec> linearised_x_;  ///< That of the last gradient.
  long linearisations_ = 0;
  Ref<Vec> work_;
  Ref<Vec> prediction_;
  Ref<Vec> misfit_gradient_;
  Ref<Vec> tangent_;
  Ref<Vec> weighted_;
  std::optional<double> value_;
  double value_error_ = 0;
  Accuracy accuracy_{0, 0};
  double value_accuracy_ = 0;
  std::optional<Reason> stop_request_;
  Counts counts_;
  SolveRecord earlier_;
  Event evaluations_{"IvanovEvaluate"};
  Event products_{"IvanovProduct"};
};

}  // namespace ivanov
