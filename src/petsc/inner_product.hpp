// A Metric at work: products, solves and norms.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "petsc/event.hpp"
#include "petsc/null_space.hpp"

namespace ivanov {

/// If the given matrix has a null space N, M is that matrix plus kappa N N^T, where kappa is about its least
/// positive eigenvalue. Only the members with `ball` in their names leave N free.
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
  /// The null space, which is empty for a norm.
  const NullSpace& null_space() const { return null_space_; }
  /// kappa
  double null_weight() const { return null_weight_; }
  /// The vector less its part in the null space.
  Ref<Vec> ball_part(Vec vector) const;
  /// The given matrix times `in`, valid until the next call.
  Vec ball_image(Vec in) { return null_space_.empty() ? image(in) : image(ball_part(in)); }
  double ball_squared_norm(Vec vector) { return squared_norm(ball_part(vector)); }
  /// M's entries if it is diagonal, and else null.
  Vec diagonal();
  /// Makes a random vector of covariance M from the seed.
  Ref<Vec> noise(std::uint64_t seed);
  /// Solves with a random right-hand side, which exposes a singular or indefinite M.
  void probe();
  /// Throws that M is indefinite or singular, if it is found to be, and else the given message.
  [[noreturn]] void refuse(const std::string& otherwise = not_definite);

  /// The most iterations that a solve has taken, if the solver is the default one.
  PetscInt most_iterations() const { return most_iterations_; }
  long solves() const { return solves_; }
  double seconds() const { return event_.seconds(); }

 private:
  static constexpr const char* not_definite = "the metric is not positive definite";

  void solve_given(Vec in, Vec out);
  void run_solver(Vec in, Vec out);
  void weigh_null_space();
  void guarded(const std::function<void()>& work);

  Ref<Mat> matrix_;
  Ref<KSP> solver_;
  Product root_;
  Product own_root_;
  Ref<Vec> like_;
  NullSpace null_space_;
  double null_weight_ = 1;
  std::optional<Ref<Vec>> diagonal_;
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
