// The pencil (D(t), diag(1, M)) on distributed vectors, for the classic solver.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "ball/inner_product.hpp"
#include "trs/eigensolver.hpp"

namespace ivanov {

/// A lowest eigenpair (mu, (y0, z)), with y0 >= 0 and y0^2 + |z|^2 = 1.
struct Eigenpair {
  double t = 0;
  double value = 0;
  double head = 0;  ///< y0
  Ref<Vec> tail;    ///< z
  double squared_tail = 0;
};

/// D(t) = [t, -a^T; -a, A]. The extra entry of its vectors is the first on rank 0.
class Pencil {
 public:
  Pencil(Vec like, InnerProduct& metric, const std::string& prefix);

  /// Sets A and a, which should be of size one, and the relative tolerance.
  void set(Product product, Vec border, double rtol);
  /// Starts near `guess`, if any, and from a random vector too if `explore`. Empty if SLEPc gave up.
  std::optional<Eigenpair> lowest(double t, const Eigenpair* guess, bool explore,
                                  const std::function<bool()>& stop);
  long solves() const { return solver_.solves(); }

 private:
  double split(Vec whole, Vec tail) const;
  void join(double head, Vec tail, Vec whole) const;
  Product on_tail(void (InnerProduct::*operation)(Vec, Vec));
  void multiply(Vec in, Vec out);

  InnerProduct& metric_;
  MPI_Comm comm_;
  PetscInt offset_;
  Ref<Vec> in_;
  Ref<Vec> out_;
  Ref<Vec> whole_;
  Eigensolver solver_;
  bool fixed_tolerance_ = false;
  Product product_;
  Ref<Vec> border_;
  double t_ = 0;
};

}  // namespace ivanov
