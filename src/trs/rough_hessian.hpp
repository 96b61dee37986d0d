// What the products so far show of the Hessian, as the preconditioner in a ball tv or l1.
#pragma once

#include <functional>

#include "ball/ball.hpp"
#include "subspace/subspace.hpp"
#include "trs/request.hpp"

namespace ivanov {

/// A stands as G G^T + sigma I, where sigma is the mean diagonal of what G lacks. G stays empty until
/// `learn`. Unlike the subspace's approximation, it outlasts a change of A, which secant updates then follow.
/// Every member but the counts is collective.
class RoughHessian {
 public:
  RoughHessian(Subspace& subspace, TermMatrix& matrix);

  /// From now on, products build up G, unless it proves too small to hold most of A.
  void learn();
  /// Hears that the subspace holds another matrix.
  void changed() { stale_ = columns_.count() > 0; }
  /// The true one.
  Ref<Vec> product(Vec direction);
  /// Roughly v^T A v, as of the last `factor`.
  double square(Vec vector) const;
  /// Makes `solved` roughly invert A / multiplier + M, on the entries that the mask keeps, or on all.
  void factor(Vec mask, double multiplier);
  Ref<Vec> solved(Vec right_side);

  /// A multiple of the identity that all members add to A.
  double damping = 0;

  long products() const { return products_; }
  long solves() const { return solves_; }

 private:
  enum class Phase { waiting, learning, given_up };

  void probe(Vec mask);
  void update(Vec direction, Vec image);
  void take_in_pairs();
  Matrix capacitance(Vec mask);

  Subspace& subspace_;
  TermMatrix& matrix_;
  Phase phase_ = Phase::waiting;
  bool inherits_ = false;  ///< Whether G has yet to start from what the subspace holds.
  bool stale_ = false;
  Block columns_;
  // The products that G has yet to take in, as the factors need it unchanged.
  Block directions_;
  Block images_;
  Ref<Vec> probe_;   ///< A random vector of length one,
  double mean_ = 0;  ///< and the curvature along it.
  double sigma_ = 0;
  Lu capacitance_;
  long products_ = 0;
  long solves_ = 0;
};

/// For the quadratic ball that a run starts in. `count` hears of each solve.
Preconditioner make_shifted_preconditioner(const Ball& ball, Subspace& subspace,
                                           const std::function<void()>& count);

}  // namespace ivanov
