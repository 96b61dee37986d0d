// The misfit and the marginal likelihood along the path x(lambda) of a linear model.
#pragma once

#include <memory>
#include <vector>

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

/// Points of a boxed engine's path, as its sketch has them, in the order of their multipliers.
class BoxedTrace {
 public:
  struct Node {
    double multiplier;
    double misfit;
    double paid;
    double spent;  ///< Only the entries on no bound spend parameters.
    double cost = 0;
  };

  /// `misfit` is that at the anchor, and `least_squared_norm` that of the box's nearest point.
  BoxedTrace(BoxedEngine& engine, double misfit, double least_squared_norm, double data_count)
      : engine_(engine), misfit_(misfit), least_squared_norm_(least_squared_norm), data_count_(data_count) {}

  /// Returns false once the cost has risen so far above its least that going on is of no use.
  bool extend(double multiplier);
  /// Fills an empty trace from the multiplier of the engine's last solve upwards.
  void climb();
  /// After `climb`. `modes` count besides those of the faces.
  std::shared_ptr<Path> path(const std::vector<Mode>& modes) const;

 private:
  BoxedEngine& engine_;
  double misfit_;
  double least_squared_norm_;
  double data_count_;
  std::vector<Node> nodes_;
  double least_cost_ = 0;
};

/// The parameters that a point on the path pays for. The cost rises as lambda falls where it spends more.
double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count);

}  // namespace ivanov
