// A user's Model, with its two ways of giving the Jacobian behind one.
#pragma once

#include "ivanov/problem.hpp"

namespace ivanov {

/// Throws unless the problem has a whole model or a whole objective, and not both.
void validate_callbacks(const Problem& problem);

/// The constant x that predicts the total count. A prior of zero predicts none, which Poisson refuses.
IVANOV_API Ref<Vec> flat_start(Mat matrix, Vec data);

/// The Jacobian at one point. A product throws only on the ranks where the callback did.
class Jacobian {
 public:
  explicit Jacobian(const Model& model) : model_(model) {}

  /// Call after the model was evaluated at x, and before any product. `y` is laid out like F(x). The rows
  /// of an assembled matrix may hold anything where `weights`, if given, is zero.
  void move_to(Vec x, Vec y, Vec weights = nullptr);
  void apply(Vec v, Vec out) const;
  void apply_transpose(Vec w, Vec out) const;

 private:
  const Model& model_;
  Vec x_ = nullptr;
  Ref<Mat> matrix_;
};

}  // namespace ivanov
