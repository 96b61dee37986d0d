// What products in arbitrary directions have shown of a matrix A.
#pragma once

#include <memory>
#include <vector>

#include "petsc/inner_product.hpp"
#include "trs/images.hpp"

namespace ivanov {

/// Nystrom's approximation M V T V^T M of A, for an M-orthonormal V. It is exact along every direction that
/// it has learned, and otherwise lies below A.
class Sketch {
 public:
  virtual ~Sketch() = default;

  /// Spends at most one product, and returns the coordinates of M^-1 A direction. Needs room.
  virtual Coordinates learn(Vec direction) = 0;
  /// T
  virtual std::vector<Coordinates> matrix() = 0;
  /// T's eigenpairs, as accurately as they can be had.
  virtual Spectrum spectrum() { return eigendecompose(matrix()); }
  /// The least curvature that it has met, as of the last call of `matrix`.
  virtual double lowest(const Spectrum& of_matrix) const = 0;
  virtual bool has_room() const = 0;
  /// Keeps the largest curvatures.
  virtual void shrink() = 0;

  /// Makes V span the vector, with no product. Needs room.
  void include(Vec vector) { absorb(copy_of(vector)); }
  const Basis& basis() const { return basis_; }
  long products() const { return products_; }
  /// See Anchor::metric_tolerance.
  double metric_tolerance = 0;

 protected:
  Sketch(Basis basis, InnerProduct& metric, Vec like);
  bool has_columns(int count) const;
  Coordinates absorb(Vec vector);
  /// The same for M^-1 dual. Overwrites it.
  Coordinates absorb_dual(Vec dual);

  Basis basis_;
  InnerProduct* metric_;
  Ref<Vec> work_;
  long products_ = 0;
};

/// For A = J^T W J it is J^T W U U^T W J, where U spans the images of the directions. V need only span
/// M^-1 J^T W U.
class FactoredSketch : public Sketch {
 public:
  FactoredSketch(const Factors& factors, InnerProduct& metric, Vec like, int capacity);
  /// Column j of `pulled` holds the coordinates of M^-1 J^T W u_j.
  FactoredSketch(Basis basis, Images images, std::vector<Coordinates> pulled, InnerProduct& metric, Vec like);

  Coordinates learn(Vec direction) override;
  std::vector<Coordinates> matrix() override;
  Spectrum spectrum() override;
  double lowest(const Spectrum& of_matrix) const override;
  bool has_room() const override;
  void shrink() override;

  /// Goes on with other callbacks for the same factors and metric.
  void rebind(const Factors& factors, InnerProduct& metric);
  /// See Images::rounding.
  double rounding() const { return images_.rounding(pulled_); }
  /// The part of J^T z that U accounts for.
  Ref<Vec> explained(Vec z);

 private:
  Images images_;
  std::vector<Coordinates> pulled_;
};

/// For any symmetric A. V holds the directions too. An indefinite A is shifted until the formula holds.
class WholeSketch : public Sketch {
 public:
  /// `error` is that of the products, relative to A.
  WholeSketch(Product product, bool semidefinite, double error, InnerProduct& metric, Vec like, int capacity);

  Coordinates learn(Vec direction) override;
  std::vector<Coordinates> matrix() override;
  double lowest(const Spectrum& /*of_matrix*/) const override { return lowest_; }
  bool has_room() const override { return has_columns(2); }
  void shrink() override;

 private:
  Spectrum ritz_pairs() const;

  Product product_;
  bool semidefinite_;
  double error_;
  double lowest_ = 0;
  std::vector<Coordinates> directions_;  ///< Orthonormal.
  std::vector<Coordinates> images_;
};

}  // namespace ivanov
