// What the solver asks of a model that can answer products from the solutions that it has met.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "ivanov/problem.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// How a model answers products. Its values and its gradients are always exact.
enum class Fidelity {
  exact,
  enriching,  ///< Exact, and the solutions join the recycled basis.
  sampled,    ///< `enriching` for the tangent of one source, in turn, and `recycled` for the others.
  recycled,   ///< With no solve: from the basis, or without one by a cycle of multigrid.
};

/// What a PDE's solvers have done.
struct SolveRecord {
  long solves = 0;
  long krylov_iterations = 0;
  long factorisations = 0;
  std::string failure;  ///< A sentence on the solve that has failed at the latest point, if one has.
  std::string warning;
  /// The user's number for each source, if the model has only a share of them.
  std::vector<int> numbers = {};

  int number_of(int source) const { return numbers.empty() ? source : numbers[source]; }
};

/// It acts on the model's own callbacks, so a program may wrap those. Every member that is not const is
/// collective.
class Recycler {
 public:
  struct Profile {
    int sources = 0;
    int operators = 0;
    bool linear = false;
    double unknowns = 0;  ///< Of the state.
    double readings = 0;  ///< Of an operator's distinct sensors, on average.
    int steps = 0;        ///< In time. A steady PDE has none.
    bool recyclable = true;
    double bytes = 0;  ///< What its sweeps in time could use on each rank.
  };
  /// The solutions, for each operator. The caller owns it, and the model only borrows it.
  struct Basis {
    virtual ~Basis() = default;
  };

  virtual ~Recycler() = default;
  virtual Profile profile() const = 0;
  virtual const SolveRecord& record() const = 0;
  /// How many of those bytes it may take.
  virtual void allow(double bytes) = 0;
  /// An empty basis of at most so many vectors for each operator.
  virtual std::shared_ptr<Basis> make_basis(int vectors) = 0;
  /// From now on, true solves start from this basis and enrich it, for as long as it lives. It may be null.
  virtual void use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) = 0;
  /// Fills an empty basis with a coarser level's. False if the interpolation does not fit the states.
  virtual bool inherit(Basis& basis, const Basis& coarser, Mat interpolation) = 0;
  /// Whether its solutions have enough in common, as far as the basis in use shows.
  virtual bool promising() = 0;
  /// The relative error that a cycle leaves of the present states, where cycles may take less time than a
  /// basis. Otherwise infinite.
  virtual double cycle_error() { return infinity; }
};

}  // namespace ivanov
