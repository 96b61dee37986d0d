// The noise level, and the window of the discrepancy principle.
#pragma once

#include <algorithm>
#include <optional>

#include "ivanov/options.hpp"
#include "model/evaluator.hpp"

namespace ivanov {

/// lower < r <= upper
struct Window {
  double lower = 0;
  double upper = 0;

  bool operator!=(const Window& other) const { return lower != other.lower || upper != other.upper; }
  double target() const { return (lower + upper) / 2; }
  bool contains(double misfit) const { return misfit > lower && misfit <= upper; }
  double distance(double misfit) const { return std::max({0.0, misfit - upper, lower - misfit}); }
};

/// delta, from the options or the misfit. Throws if the run needs one and has none. Collective.
std::optional<double> noise_level(const Problem& problem, const Options& options, const Evaluator& evaluator);

/// `shift` is a level's discretisation error.
Window make_window(double delta, const Options& options, double shift);

}  // namespace ivanov
