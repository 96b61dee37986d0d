// The path x(lambda) of a linear model, and what the data say along it about their own noise.
#pragma once

#include <map>
#include <vector>

#include "subspace/diagonal_form.hpp"

namespace ivanov {

/// A difference in cost below this is within what chance gives: it is a likelihood ratio of 7.
constexpr double significant_cost = 4;
/// A rise of this much is more than gaps in a spectrum cause.
constexpr double decisive_cost = 20;

/// The fitted rule compares a multiplier with one this many times smaller.
constexpr double closer_fit = 10;

/// A squared singular value of J, and how often it counts. A stochastic estimate may count it negatively.
struct Mode {
  double curvature = 0;
  double count = 1;
};

/// It reads lambda M as the precision of a Gaussian prior, beside independent noise of an unknown level.
///
/// With no box, one diagonal form holds the whole path. In a box, a form holds on its own face, and so near
/// the multiplier that it was taken at. The path then consists of several, and its cost is continuous.
class Path {
 public:
  /// `misfit` is that at the forms' anchor, and `least_squared_norm` that of the box's nearest point.
  Path(MPI_Comm comm, double misfit, double data_count, double least_squared_norm)
      : comm_(comm), misfit_(misfit), data_count_(data_count), least_squared_norm_(least_squared_norm) {}

  /// The form serves wherever no other was taken at a nearer multiplier.
  void add(double multiplier, const DiagonalForm& form) { forms_[multiplier] = form; }
  void clear() { forms_.clear(); }
  /// The same path, on which these modes count besides those of the forms.
  Path with(std::vector<Mode> modes) const;

  /// The same path, where the noise is known to have this variance in the misfit's units.
  Path knowing(double variance) const;

  /// r
  double misfit(double multiplier) const;
  /// gamma: the parameters spent.
  double spent(double multiplier) const;
  /// The noise level that the data show.
  double shown(double multiplier) const;
  /// The parameters that the point pays for.
  double paid(double multiplier) const;
  double highest() const;

  // These are collective.
  /// The multiplier of least cost, from `least` on. The cost L is minus twice the logarithm of the marginal
  /// likelihood.
  double likeliest(double least) const;
  /// The least multiplier, from `least` on, at which the misfit is this high.
  double multiplier_for(double misfit, double least) const;
  /// The first multiplier from `start` down to `least` at which a tenth of it gains no more than noise would:
  /// chi^2(lambda) <= chi^2(lambda / 10) + gamma(lambda / 10). If `start` is one, the end of the range above
  /// it. Needs the variance.
  double fitted(double start, double least) const;
  /// L at the first multiplier, less L at the second.
  double difference(double first, double second) const;
  /// How far the cost at this multiplier lies above its least at larger ones.
  double rise(double multiplier) const { return difference(multiplier, likeliest(multiplier)); }

 private:
  const DiagonalForm& form_at(double multiplier) const;
  double misfit(const DiagonalForm& form, double multiplier) const;
  double squared_norm(const DiagonalForm& form, double multiplier) const;
  double cost(const DiagonalForm& form, double multiplier) const;
  /// L for each of these multipliers, which ascend.
  std::vector<double> costs(const std::vector<double>& multipliers) const;

  MPI_Comm comm_;
  double misfit_;
  double data_count_;
  double least_squared_norm_;
  std::map<double, DiagonalForm> forms_;
  std::vector<Mode> modes_;
  double variance_ = 0;  ///< Zero if it is unknown.
};

/// m lambda rho / (2 r + lambda rho). The cost rises as lambda falls where a point spends more parameters.
double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count);

}  // namespace ivanov
