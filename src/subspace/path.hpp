// The path x(lambda) of a linear model, and what the data say along it about their own noise.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "petsc/vectors.hpp"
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
/// With no box, one diagonal form holds the whole path. In a box, a form holds on its own face, and may lack
/// the curvature that would stop a closer fit. The path then consists of several, each from the multiplier
/// that it was taken at up to the next, and is continuous.
class Path {
 public:
  /// `misfit` is that at the forms' anchor, and `least_squared_norm` that of the box's nearest point.
  Path(MPI_Comm comm, double misfit, double data_count, double least_squared_norm)
      : comm_(comm), misfit_(misfit), data_count_(data_count), least_squared_norm_(least_squared_norm) {}

  void add(double multiplier, const DiagonalForm& form) { forms_[latest_ = multiplier] = {form, {}}; }
  /// Keeps what a probe found the latest form to lack.
  void note_probe(const std::vector<Mode>& modes) { forms_[latest_].lacked = modes; }
  void clear() { forms_.clear(); }
  /// Hears that the anchor is the centre. No point of the path then has a higher misfit or merit, although a
  /// face's form may have, far above its own multiplier.
  void start_at_centre() { most_misfit_ = misfit_; }
  /// The same path, on which these modes count besides those of the forms. An earlier form knew fewer, so
  /// one that had a probe of its own counts that instead.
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
  /// How far the cost rises if the noise has this multiple of its likeliest variance, and the multiplier,
  /// from `least` on, follows.
  double rise_with_noise(double factor, double least) const;

 private:
  struct Piece : DiagonalForm {
    std::optional<std::vector<Mode>> lacked;
  };

  const Piece& form_at(double multiplier) const;
  const std::vector<Mode>& modes_of(const Piece& form) const {
    return probed_ && form.lacked ? *form.lacked : modes_;
  }
  double misfit_on(const DiagonalForm& form, double multiplier) const;
  double squared_norm_on(const DiagonalForm& form, double multiplier) const;
  using Quantity = double (Path::*)(const DiagonalForm&, double) const;
  /// Its value on the form below, with a factor that lets it meet the form above.
  double joined(Quantity quantity, double multiplier) const;
  double squared_norm(double multiplier) const;
  /// 2 r + lambda rho
  double merit(double multiplier) const;
  double cost(const Piece& form, double multiplier) const;
  /// L for each of these multipliers, which ascend.
  std::vector<double> costs(const std::vector<double>& multipliers) const;

  MPI_Comm comm_;
  double misfit_;
  double most_misfit_ = infinity;
  double data_count_;
  double least_squared_norm_;
  std::map<double, Piece> forms_;
  double latest_ = 0;
  bool probed_ = false;
  std::vector<Mode> modes_;
  double variance_ = 0;  ///< Zero if it is unknown.
};

/// m lambda rho / (2 r + lambda rho). The cost rises as lambda falls where a point spends more parameters.
double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count);

}  // namespace ivanov
