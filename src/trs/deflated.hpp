// The subproblem for a seminorm.
#pragma once

#include <memory>
#include <vector>

#include "trs/engine.hpp"

namespace ivanov {

/// A matrix A on the metric's null space N.
class NullBlock {
 public:
  /// Takes a product for each column of N. Curvature that is not positive is made so.
  NullBlock(const Anchor& anchor, const NullSpace& null_space);

  /// (N^T A N)^-1 weights
  Coordinates solve(const Coordinates& weights) const;
  /// The least and the largest eigenvalue of N^T A N, as it was found.
  double lowest() const { return lowest_; }
  double highest() const { return spectrum_.radius(); }

  std::vector<Ref<Vec>> images;  ///< A N
  // With factors, J N and W J N.
  std::vector<Ref<Vec>> tangents;
  std::vector<Ref<Vec>> weighted;

 private:
  Spectrum spectrum_;
  double lowest_ = 0;
};

/// Fits the null space exactly, and hands the Schur complement of A to a solver that knows only norms.
class DeflatedEngine : public Engine {
 public:
  DeflatedEngine(std::unique_ptr<Engine> inner, InnerProduct& metric);

  void set_anchor(const Anchor& anchor) override;
  ModelStep solve(const Request& request) override;
  void get_step(Vec out) override { check(VecCopy(step_, out)); }
  EngineCounts counts() const override { return inner_->counts(); }
  DiagonalForm diagonal_form() override;
  Coordinates diagonal_coordinates(Vec gradient) override;

 private:
  /// The part of a gradient that fitting the null space removes.
  Ref<Vec> fitted_part(Vec gradient) const;
  void deflate(Anchor& anchor) const;

  std::unique_ptr<Engine> inner_;
  InnerProduct& metric_;
  std::shared_ptr<NullBlock> block_;
  Coordinates gradient_;  ///< N^T g
  double gain_ = 0;       ///< Of the best step in N alone.
  double squared_norm_ = 0;
  Ref<Vec> step_;
};

}  // namespace ivanov
