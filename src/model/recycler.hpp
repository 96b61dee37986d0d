// What the solver asks of a model that can answer products from the solutions that it has met.
#pragma once

#include "ivanov/problem.hpp"

namespace ivanov {

/// How a model answers products. Its values and its gradients are always exact.
enum class Fidelity {
  exact,
  teaching,  ///< Exact, and the solutions join the recycled space.
  sampled,   ///< `teaching` for the tangent of one source, in turn, and `recycled` for the others.
  recycled,  ///< From the space, with no solve.
};

/// It acts on the model's own callbacks, so a program may wrap those.
class Recycler {
 public:
  struct Profile {
    int sources = 0;
    int operators = 0;
    bool linear = false;
    double unknowns = 0;  ///< Of the state.
    double readings = 0;  ///< Of an operator's distinct sensors, on average.
  };

  virtual ~Recycler() = default;
  virtual Profile profile() const = 0;
  /// Starts an empty space of at most so many vectors for each operator. Zero ends the recycling. Collective.
  virtual void set_capacity(int vectors) = 0;
  /// Fills the empty spaces with a coarser level's. False if the interpolation does not fit the states.
  virtual bool inherit(Recycler& coarser, Mat interpolation) = 0;
  /// The largest ratio of the skew part of a projected dc/du to its symmetric part. Collective.
  virtual double skewness() = 0;
  virtual void set_fidelity(Fidelity fidelity) = 0;
};

}  // namespace ivanov
