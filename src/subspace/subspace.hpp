// All that products have shown of a Hessian A. The steps, the noise guard and the error bars share it.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "subspace/low_rank.hpp"
#include "subspace/null_fit.hpp"

namespace ivanov {

/// A restart needs room for what it keeps, and for a cycle.
constexpr int smallest_cache = 16;

/// A Householder change of the basis. It is its own inverse.
struct Reflection {
  Coordinates normal;  ///< Of length one, or empty for no change.
  void apply(Eigen::Ref<Matrix> columns) const;
};

/// It has two forms. In both, any null space is eliminated first, so that A stands for its Schur complement.
///
/// The Krylov form has an M-orthonormal basis V. A has been applied to its first `applied()` columns, and
/// M^-1 A of each of them lies in the span of V, so products are kept as coordinates. The other columns are
/// the frontier: only a direction among them needs a new product. For A = J^T W J it keeps J V = U R with a
/// W-orthonormal U, as in Golub and Kahan's method, and the coordinates P of M^-1 J^T W U.
///
/// The low-rank form is for a box. It keeps G = J^T W U itself. G G^T is Nystrom's approximation of A: it is
/// exact along every direction that A has been applied to, and otherwise lies below A. With no factors, G
/// comes from symmetric updates of rank one.
class Subspace {
 public:
  Subspace(InnerProduct& metric, int capacity);

  /// Goes on with this Hessian, and returns true, if it is the matrix that it holds. Otherwise starts afresh.
  bool hold(const Hessian& hessian);
  /// Makes the next `hold` start afresh.
  void forget() { hessian_.key = 0; }
  /// Passes to another run, if its sizes fit. The next `hold` then tests with one product whether the Hessian
  /// and the metric are the same.
  bool pass_to(InnerProduct& metric, Vec range, int capacity);
  /// A copy that grows on its own, and that `hold` goes on with for its `hessian()`.
  Subspace fork() const;
  /// Whether it has kept the products of an earlier run.
  bool inherited() const { return inherited_; }

  const Hessian& hessian() const { return hessian_; }
  InnerProduct& metric() const { return *metric_; }
  const NullFit& null_fit() const { return null_fit_; }
  Index capacity() const { return capacity_; }
  /// The capacity is there to save memory. Where the whole space takes under a megabyte, this raises it to
  /// that space. Returns whether it has risen.
  bool outgrow();
  /// The most that `capacity` can become, with so many data.
  Index final_capacity(Index data = 0) const;
  long products() const { return products_; }
  long restarts() const { return restarts_; }
  /// The largest curvature met, in size.
  double highest();
  /// The same before the null space took its share. Rounding errors are relative to it.
  double scale() { return std::max(highest(), eliminated_); }
  /// How far rounding may move J^T W z, for a z of W-norm one, as LSQR estimates it. Zero without factors.
  double rounding() const;
  /// U. Needs factors.
  const Block& images() const { return *images_; }
  /// The part of J^T z that U accounts for. Needs factors.
  Ref<Vec> explained(Vec z) const;

  // The Krylov form.

  Index applied() const { return applied_; }
  Index size() const { return basis_.count(); }
  const Block& basis() const { return basis_; }
  bool has_room(Index columns = 1) const;
  /// Coordinates that stay valid through changes of the basis, for as long as the caller keeps them.
  std::shared_ptr<Coordinates> track();
  /// The coordinates of a vector. Its part outside V joins the frontier, unless it is below `negligible`.
  Coordinates add(Vec vector, double negligible = 0);
  /// The length of the part of a vector that lies in the frontier.
  double frontier_norm(const Coordinates& vector) const {
    return vector.tail(vector.size() - applied_).norm();
  }
  /// Spends one product on the frontier part of `direction`, which is turned into the next column.
  Reflection grow(const Coordinates& direction);
  /// M^-1 A times the applied part of `vector`.
  Coordinates image_of(const Coordinates& vector) const;
  /// The eigenpairs of V^T A V on the applied columns.
  const Spectrum& spectrum();
  /// The eigenpairs on all of V of the best approximation of A that it has.
  Spectrum approximation() const;
  /// What that approximation lacked of the last product.
  Coordinates surprise() const;
  /// Shrinks to the applied parts of `kept`, extreme Ritz vectors, and the frontier that these need. It
  /// may outgrow its capacity instead.
  void restart(const std::vector<Coordinates>& kept);
  /// J times the applied part of a vector, and V^T J^T z on the applied columns. Both need a J.
  Ref<Vec> tangent(const Coordinates& vector) const;
  Coordinates pull_back(Vec z) const;

  // The low-rank form.

  /// Null in the Krylov form.
  const LowRank* low_rank() const { return low_rank_ ? &*low_rank_ : nullptr; }
  void to_low_rank();
  /// No column is then applied. Without factors it starts afresh.
  void to_krylov();
  struct Learned {
    Ref<Vec> image;     ///< The whole A, with the null space, times the direction.
    double lacked = 0;  ///< The size of d^T (A - G G^T) d, before the product.
  };
  /// Spends one product, and makes the approximation exact along the direction d.
  Learned learn(Vec direction);
  /// Keeps the half of G with the largest curvatures.
  void compress();

 private:
  void clear();
  MPI_Comm comm() const { return comm_of(like_.get()); }
  bool solves_metric() const { return !hessian_.solved && !metric_->identity(); }
  Coordinates absorb(Vec vector, double negligible);
  Coordinates absorb_product(Vec product, Index first);
  /// The coordinates in U of an image J v, which it overwrites.
  Coordinates absorb_image(Vec image, double negligible);
  /// J^T W u, for the last column of U.
  Ref<Vec> last_dual() const;
  Ref<Vec> weighted(Vec z) const;
  Reflection turn_frontier(const Coordinates& direction);
  void apply_whole(Vec direction);
  void apply_factors(Vec direction);
  std::vector<std::shared_ptr<Coordinates>> tracked();
  void note_elimination(Vec direction, double squared_length);
  /// Whether restarts have cost as many products as the whole space would, and that is now at hand.
  bool outgrows() { return restarts_ > 0 && products_ >= dimension_ && outgrow(); }
  bool still_holds();

  InnerProduct* metric_;
  Ref<Vec> like_;
  int asked_capacity_;
  Index image_capacity_;
  Index dimension_;
  Index capacity_;
  Hessian hessian_;
  NullFit null_fit_;
  Block basis_;
  Index applied_ = 0;
  std::optional<Block> images_;  ///< U
  Matrix triangle_;              ///< R, which restarts fill in.
  Index last_rank_ = 0;          ///< The columns of U before the last product.
  Matrix pulled_;                ///< P, or without factors the coordinates of M^-1 A V.
  std::optional<Spectrum> spectrum_;
  std::vector<std::weak_ptr<Coordinates>> tracked_;
  std::optional<LowRank> low_rank_;
  double highest_ = 0;  ///< In the low-rank form.
  double eliminated_ = 0;
  bool inherited_ = false;
  bool untested_ = false;
  long products_ = 0;
  long restarts_ = 0;
};

}  // namespace ivanov
