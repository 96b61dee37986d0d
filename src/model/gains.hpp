// Unknown factors on the prediction, by variable projection. See docs/method.md.
#pragma once

#include <vector>

#include "ivanov/summary.hpp"
#include "model/misfits.hpp"

namespace ivanov {

/// The prediction is a G(x), where each label's factor a minimises the misfit at x. Its Jacobian is
/// Kaufman's, P a G', where P projects out what a change of the factors can do. Every member is collective.
class Gains {
 public:
  /// The data must have gains, and both must outlive it.
  Gains(const Data& data, TermMisfit& misfit);

  /// The model puts G(x) here.
  Vec unscaled() const { return unscaled_; }
  /// Fits the factors to that, and sets the prediction.
  void fit(Vec prediction);
  /// A row for each label, with the real part and for complex data the imaginary one.
  const Matrix& factors() const { return factors_; }
  std::vector<Gain> describe(const Matrix& factors) const;

  /// Takes G' v to P a G' v.
  void apply(Vec tangent) const;
  /// The transpose of that map.
  Ref<Vec> transposed(Vec weight) const;
  /// The share of G' v, in the misfit's norm, that no change of the factors makes up for.
  double unexplained_share(Vec tangent) const;
  /// For each datum, the share of its noise that the factors leave.
  Ref<Vec> left_shares() const;

 private:
  void weigh(Ref<Vec> weights);
  /// The factors c that solve the normal equations with this right-hand side.
  Matrix solved(Vec dual) const;
  /// The product with each label's factor, and with `otherwise` where there is no label.
  Ref<Vec> times(const Matrix& factors, Vec vector, double otherwise) const;

  const Data& data_;
  TermMisfit& misfit_;
  Ref<Vec> unscaled_;
  Ref<Vec> real_;       ///< G, with zeros for the data that are left out,
  Ref<Vec> imaginary_;  ///< and for complex data i G.
  Ref<Vec> weights_;
  Matrix gram_;  ///< For each label, the weighted products of those two: first, mixed and second.
  Matrix factors_;
};

}  // namespace ivanov
