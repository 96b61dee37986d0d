// A Metric at work: products, solves and norms.
#pragma once

#include <string>

#include "petsc/event.hpp"

namespace ivanov {

class InnerProduct {
 public:
  /// The solver reads the options -<prefix>ivanov_metric_*, unless it has a prefix of its own.
  InnerProduct(const Metric& metric, Vec like, const std::string& prefix);

  bool identity() const { return !matrix_; }
  /// out = M in
  void apply(Vec in, Vec out);
  /// out = M^-1 in
  void solve(Vec in, Vec out);
  /// The same, to this relative tolerance if it is looser than the solver's, unless an option has set that.
  void solve_roughly(Vec in, Vec out, double tolerance);
  /// M in, in a vector that stays valid until the next call.
  Vec image(Vec in);
  double squared_norm(Vec vector);
  /// Solves with a random right-hand side, which exposes a singular or indefinite M.
  void probe();

  /// The most iterations that a solve has taken, if the solver is the default one.
  PetscInt most_iterations() const { return most_iterations_; }
  long solves() const { return solves_; }
  double seconds() const { return event_.seconds(); }

 private:
  void run_solver(Vec in, Vec out);
  void guarded(const std::function<void()>& work);

  Ref<Mat> matrix_;
  Ref<KSP> solver_;
  Ref<Vec> image_;
  Ref<Vec> plain_in_;
  Ref<Vec> plain_out_;
  bool shell_ = false;
  bool default_solver_ = false;
  bool fixed_tolerance_ = false;
  PetscInt most_iterations_ = 0;
  long solves_ = 0;
  Event event_{"IvanovMetric"};
};

}  // namespace ivanov
