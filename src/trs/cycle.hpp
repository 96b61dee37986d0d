// Short Krylov-Schur cycles on D(t), which decide where the subspace grows.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "subspace/subspace.hpp"
#include "trs/eigensolver.hpp"

namespace ivanov {

/// D(t) = [t, -a^T; -a, A + damping M] at a candidate x, for which t = a^T x - multiplier.
struct Bordered {
  Coordinates border;  ///< a
  Coordinates point;   ///< x
  double multiplier = 0;
  double damping = 0;
};

/// The MatShell D(t) acts on coordinates in the subspace's basis. That is an isometry, so SLEPc takes the
/// steps that it would take on the pencil (D(t), diag(1, M)), but needs no long vectors, metric solves or
/// reductions of its own. The shell applies A to whatever part of its argument has had no product.
///
/// SLEPc runs on rank 0 alone, which sends the others each direction for a product. So all ranks take the
/// same ones, whatever their BLAS.
class Cycle {
 public:
  Cycle(Subspace& subspace, const std::string& prefix);

  /// Runs one cycle from (1, x), of about `products` products unless -ivanov_eps_ncv fixes its length.
  /// It spends at least one, on `residual` if need be, and no more once `stop` is true.
  void run(Bordered matrix, const Coordinates& residual, Index products, const std::function<bool()>& stop);
  long count() const { return count_; }

 private:
  enum class Order { grow, end, fail };
  void lead(Bordered matrix, const Coordinates& residual, Index products);
  void follow();
  Order send(Order order, Coordinates& direction) const;
  void multiply(Vec in, Vec out);

  Subspace& subspace_;
  MPI_Comm comm_;
  Ref<Vec> start_;
  Eigensolver solver_;
  bool fixed_length_ = false;
  long count_ = 0;

  // The cycle under way. SLEPc's vectors stay in the basis that it started in.
  Coordinates border_;
  double corner_ = 0;
  double damping_ = 0;
  double scale_ = 1;
  std::vector<Reflection> reflections_;
  std::function<bool()> stop_;
  bool growing_ = false;  ///< An error that leaves this set was thrown on all ranks.
};

}  // namespace ivanov
