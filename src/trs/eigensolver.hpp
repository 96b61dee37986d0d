// SLEPc's eigensolver, set up for the lowest eigenpair of a shell matrix.
#pragma once

#include <slepceps.h>

#include <functional>
#include <string>

#include "petsc/errors.hpp"

namespace ivanov {

class Eigensolver {
 public:
  /// Krylov-Schur on vectors laid out like `like`. Call `read_options` once it is configured.
  Eigensolver(Vec like, const Product& product);
  Eigensolver(const Eigensolver&) = delete;
  Eigensolver& operator=(const Eigensolver&) = delete;

  /// Makes it the pencil with a positive definite matrix, given by its product and its inverse's.
  void set_metric(Vec like, const Product& apply, const Product& solve);
  /// Reads -<prefix>ivanov_eps_*.
  void read_options(const std::string& prefix);
  /// Solves from `start`, and then throws whatever a product threw.
  void solve(Vec start);

  EPS eps() const { return eps_; }
  long solves() const { return solves_; }
  /// Asked after each restart. True ends the solve.
  std::function<bool()> give_up = [] { return false; };

 private:
  Ref<Mat> guarded_shell(Vec like, const Product& product);

  DeferredError error_;
  Ref<Mat> matrix_;
  Ref<EPS> eps_;
  std::string prefix_;
  long solves_ = 0;
};

}  // namespace ivanov
