// The misfit and the marginal likelihood along the path x(lambda) of a linear model.
#pragma once

#include <memory>

#include "trs/boxed.hpp"

namespace ivanov {

/// A squared singular value of J, and how often it counts. A stochastic estimate may count it negatively.
struct Mode {
  double curvature = 0;
  double count = 1;
};

/// Reads lambda M as the precision of a Gaussian prior, beside independent noise of an unknown level.
class Path {
 public:
  virtual ~Path() = default;
  /// r
  virtual double misfit(double multiplier) const = 0;
  /// L: minus twice the logarithm of the marginal likelihood, but for a constant.
  virtual double cost(double multiplier) const = 0;
  /// gamma: the parameters spent.
  virtual double spent(double multiplier) const = 0;
  virtual double highest() const = 0;
  /// The least multiplier that it knows.
  virtual double start() const { return 0; }
};

/// `misfit` is that at the form's anchor. Each curvature of the form counts once, besides `further` modes.
std::shared_ptr<Path> diagonal_path(DiagonalForm form, double misfit, double data_count,
                                    const std::vector<Mode>& further);

/// The engine's path in its box, from the multiplier of its last solve upwards, as far as the cost may fall.
class BoxedTrace {
 public:
  /// `misfit` is that at the anchor, and `least_squared_norm` that of the box's nearest point.
  BoxedTrace(BoxedEngine& engine, double misfit, double least_squared_norm, double data_count);

  /// Only the entries on no bound spend parameters. `modes` count besides theirs.
  std::shared_ptr<Path> path(const std::vector<Mode>& modes) const;

  struct Node {
    double multiplier;
    double misfit;
    double paid;
    double spent;
    double cost = 0;
  };

 private:
  std::vector<Node> nodes_;
  double highest_;
};

/// The parameters that a point on the path pays for. The cost rises as lambda falls where it spends more.
double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count);

}  // namespace ivanov
