// What the data say about their own noise, along the path x(lambda) of a linear model.
#pragma once

#include "trs/engine.hpp"

namespace ivanov {

/// A squared singular value of J, and how often it counts. A stochastic estimate may count it negatively.
struct Mode {
  double curvature = 0;
  double count = 1;
};

/// Reads lambda M as the precision of a Gaussian prior, beside independent noise of an unknown level.
class Likelihood {
 public:
  /// `misfit` is that at the form's anchor. Each curvature of the form counts once, besides `further` modes.
  Likelihood(DiagonalForm form, double misfit, double data_count, const std::vector<Mode>& further = {});

  /// r
  double misfit(double multiplier) const;
  /// L: minus twice the logarithm of the marginal likelihood, but for a constant.
  double cost(double multiplier) const;
  /// gamma: the parameters spent.
  double spent(double multiplier) const;
  /// The noise level that the data show.
  double shown(double multiplier) const;
  /// The multiplier of least cost, from `least` on.
  double likeliest(double least) const;
  double highest() const { return form_.curvature.empty() ? 0 : form_.curvature.back(); }

 private:
  double step(std::size_t i, double multiplier) const;

  DiagonalForm form_;
  double misfit_;
  double data_count_;
  std::vector<Mode> modes_;
};

/// The parameters that a point on the path pays for. The cost rises as lambda falls where it spends more.
double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count);

}  // namespace ivanov
