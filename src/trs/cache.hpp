// The cache of products with A.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "petsc/inner_product.hpp"
#include "trs/sketch.hpp"

namespace ivanov {

/// A Householder change of the basis. It is its own inverse.
struct Reflection {
  Coordinates normal;  ///< Of length one, or empty for no change.
  void apply(Coordinates& vector) const;
};

/// An M-orthonormal basis V. A has been applied to its first `applied()` columns, and M^-1 A of each of
/// them lies in the span of V, so products are kept as coordinates and cost no second set of vectors.
/// The other columns are the frontier: only a direction among them needs a new product.
///
/// Given the factors of A = J^T W J, it keeps J V = U R instead, and the coordinates of M^-1 J^T W U.
class Cache {
 public:
  Cache(Vec like, InnerProduct& metric, int capacity);

  /// Empties the cache, for a new A. If `solved`, the product applies M^-1 A.
  void reset(Product product, bool solved = false);
  void reset(const Factors& factors);
  /// See Anchor::metric_tolerance.
  void set_metric_tolerance(double tolerance) { metric_tolerance_ = tolerance; }
  /// Keeps `vector` valid through changes of basis. It must live as long as the cache.
  void track(Coordinates& vector) { tracked_.push_back(&vector); }

  int applied() const { return static_cast<int>((factored() ? factor_->columns() : images_).size()); }
  int size() const { return basis_.size(); }
  int capacity() const { return capacity_; }
  long products() const { return products_; }
  long restarts() const { return restarts_; }
  bool has_room(int columns = 1) const { return size() + columns <= capacity_ || capacity_ == dimension_; }
  /// Without factors, column j is M^-1 A v_j, and the square block at the top is V^T A V.
  const std::vector<Coordinates>& images() const { return images_; }
  bool factored() const { return factor_.has_value(); }
  /// Only if `factored`.
  Images& factor() { return *factor_; }
  /// The eigenpairs of V^T A V on the applied columns.
  Spectrum spectrum() const;

  /// The coordinates of `vector`. Its part outside V joins the frontier, unless it is below `negligible`.
  Coordinates add(Vec vector, double negligible = 0);
  /// Spends one product on the frontier part of `direction`, which is turned into the next column.
  Reflection grow(const Coordinates& direction);
  /// M^-1 A times the applied part of `vector`.
  Coordinates image_of(const Coordinates& vector) const;
  /// V^T dual
  Coordinates dots(Vec dual) const { return basis_.dots(dual); }
  /// out = V vector
  void expand(const Coordinates& vector, Vec out) const;
  /// Shrinks to the applied parts of `kept`, extreme Ritz vectors, and the frontier that these need.
  void restart(const std::vector<Coordinates>& kept, const Spectrum& spectrum);
  /// All that it knows of the factors, if it has them. It is then of no more use.
  std::unique_ptr<FactoredSketch> surrender();

 private:
  void clear();
  Coordinates absorb(Vec vector, double negligible);
  Coordinates absorb_product(int first);
  void apply_whole();
  void apply_factors();
  Reflection turn_frontier(const Coordinates& direction);

  InnerProduct& metric_;
  PetscInt dimension_;
  int asked_capacity_;
  int capacity_;
  Ref<Vec> primal_;
  Ref<Vec> dual_;
  Basis basis_;
  Product product_;
  bool solved_ = false;
  double metric_tolerance_ = 0;
  std::optional<Images> factor_;
  std::vector<Coordinates> images_;
  std::vector<Coordinates*> tracked_;
  long products_ = 0;
  long restarts_ = 0;
};

}  // namespace ivanov
