// A Metric at work: products, solves and norms.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "ball/face_solver.hpp"
#include "ball/null_space.hpp"
#include "petsc/event.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

/// If the given matrix has a null space N, M is that matrix plus N K N^T, so that it is definite. K starts as
/// about the least positive eigenvalue. Only the members with `ball` in their names leave N free.
class InnerProduct {
 public:
  /// The solver reads the options -<prefix>ivanov_metric_*, unless it has a prefix of its own. A solver that
  /// is made here takes at most `bytes` on each rank.
  InnerProduct(const Metric& metric, Vec like, const std::string& prefix, double bytes = infinity);

  bool identity() const { return !matrix_; }
  /// The given one. Null for the identity.
  Mat matrix() const { return matrix_; }
  Vec like() const { return like_; }
  /// out = M in
  void apply(Vec in, Vec out);
  /// out = M^-1 in
  void solve(Vec in, Vec out);
  /// M^-1 in, to this relative tolerance if it is looser than the solver's, unless an option has set that.
  Ref<Vec> solved(Vec in, double tolerance = 0);
  /// Roughly the inverse of M on the entries that the mask keeps, times a vector that is zero elsewhere. A
  /// face solver adds `shift` times the diagonal.
  Ref<Vec> solved_on(Vec mask, Vec in, double shift = 0);
  /// Null if M is diagonal, or its entries cannot be had.
  FaceSolver* face_solver();
  /// M in, in a vector that stays valid until the next call.
  Vec image(Vec in);
  double squared_norm(Vec vector);

  /// It is empty for a norm.
  const NullSpace& null_space() const { return null_space_; }
  /// Sets K = R R^T and K^-1 = S S^T.
  void weigh_null_space(const Matrix& root, const Matrix& inverse_root);
  /// What `NullFit` last measured for each column of the null space, or zero.
  Coordinates& usual_curvatures() { return usual_curvatures_; }
  /// The vector less its part in the null space.
  Ref<Vec> ball_part(Vec vector) const;
  /// The given matrix times `in`, valid until the next call.
  Vec ball_image(Vec in);
  double ball_squared_norm(Vec vector);

  /// M's entries if it is diagonal, and else null.
  Vec diagonal();
  /// Makes a random vector from the seed, whose covariance is the given matrix.
  Ref<Vec> noise(std::uint64_t seed);
  /// Solves with a random right-hand side, which exposes a singular or indefinite M.
  void probe();
  /// Throws that M is indefinite or singular, if it is found to be, and else the given message.
  [[noreturn]] void refuse(const std::string& otherwise = not_definite);

  /// An estimate of what the default solver takes on each rank.
  double bytes() const { return bytes_; }
  /// The most iterations that a solve has taken, if the solver is the default one.
  PetscInt most_iterations() const { return most_iterations_; }
  long solves() const { return solves_; }
  double seconds() const { return event_.seconds(); }

 private:
  static constexpr const char* not_definite = "the metric is not positive definite";

  void make_solver();
  void adopt_solver();
  bool falls_back();
  void apply_given(Vec in, Vec out);
  void solve_given(Vec in, Vec out);
  void run_solver(Vec in, Vec out);
  Ref<Vec> first_iterate(Vec in);
  void weigh_null_space(double weight);
  double least_eigenvalue();
  void guarded(const std::function<void()>& work);

  Ref<Mat> matrix_;
  Ref<KSP> solver_;
  Product root_;
  Product own_root_;
  Ref<Vec> like_;
  std::string prefix_;
  NullSpace null_space_;
  Ref<Mat> definite_;  ///< The matrix that the solver inverts.
  Matrix null_root_;
  Matrix null_inverse_root_;
  Coordinates usual_curvatures_ = Coordinates::Zero(null_space_.count());
  std::optional<Ref<Vec>> diagonal_;
  std::optional<std::optional<FaceSolver>> face_solver_;
  Ref<Vec> image_;
  Ref<Vec> plain_in_;
  Ref<Vec> plain_out_;
  bool shell_ = false;
  bool default_solver_ = false;
  bool sets_operator_ = false;  ///< Whether the solver came with no matrix of its own.
  bool fixed_tolerance_ = false;
  double allowed_bytes_;
  double bytes_ = 0;
  PetscInt most_iterations_ = 0;
  long solves_ = 0;
  double easy_tolerance_ = infinity;  ///< One iteration has met it.
  int unmeasured_ = 0;
  Event event_{"IvanovMetric"};
};

}  // namespace ivanov
