// What the data say about their own noise, along the path x(lambda) of a linear model.
#pragma once

#include <memory>
#include <utility>

#include "radius/path.hpp"

namespace ivanov {

/// A difference in cost below this is within what chance gives: it is a likelihood ratio of 7.
constexpr double significant_cost = 4;

class Likelihood {
 public:
  Likelihood(std::shared_ptr<Path> path, double data_count)
      : path_(std::move(path)), data_count_(data_count) {}

  // See Path.
  double misfit(double multiplier) const { return path_->misfit(multiplier); }
  double cost(double multiplier) const { return path_->cost(multiplier); }
  double spent(double multiplier) const { return path_->spent(multiplier); }
  double highest() const { return path_->highest(); }

  /// The noise level that the data show.
  double shown(double multiplier) const;
  /// The multiplier of least cost, from `least` on.
  double likeliest(double least) const;
  /// How far the cost at this multiplier lies above that least.
  double rise(double multiplier) const { return cost(multiplier) - cost(likeliest(multiplier)); }

 private:
  std::shared_ptr<Path> path_;
  double data_count_;
};

}  // namespace ivanov
