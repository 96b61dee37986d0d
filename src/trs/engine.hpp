// What the subproblem solvers have in common.
//
// About an anchor x_k, the model is m(x) = g^T s + 1/2 s^T A s with s = x - x_k. The ball is centred on
// zero. Norms are those of M, or of its inverse for gradients.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "ivanov/subproblem.hpp"
#include "petsc/box.hpp"
#include "petsc/factors.hpp"
#include "petsc/inner_product.hpp"
#include "petsc/vectors.hpp"
#include "trs/sketch.hpp"

namespace ivanov {

/// Replaces v by a multiple of roughly (A + shift M)^-1 M v.
using Preconditioner = std::function<void(Vec vector, double shift)>;

struct Anchor {
  Product product;            ///< Applies A.
  double product_error = 0;   ///< Relative to A, if far above rounding error.
  bool solved = false;        ///< Whether `product` applies M^-1 A instead, which saves the metric solve.
  bool semidefinite = false;  ///< A promise about A.
  bool same_matrix = false;   ///< A is that of the last anchor, so its products still hold.
  Vec point = nullptr;        ///< x_k, or null for zero.
  Vec residual = nullptr;     ///< M^-1 g + multiplier x_k. Stating g so avoids cancellation near a solution.
  double multiplier = 0;
  Vec gradient = nullptr;  ///< g itself, which a box or a null space needs.
  double negligible = 0;   ///< A part of the residual this small may be dropped.
  /// Optional: the factors of A = J^T W J, where g = J^T W f for an f of W-norm `misfit_norm`.
  std::optional<Factors> factors;
  double misfit_norm = 0;
  /// Optional. With it, the cache grows by preconditioned residuals, the first for `expected_multiplier`.
  Preconditioner preconditioner;
  double expected_multiplier = 0;
  double metric_tolerance = 0;  ///< A rough product needs no more of the metric solve that follows it.
};

struct ModelStep {
  SubproblemCase kind = SubproblemCase::interior;
  bool converged = false;
  bool nonconvex = false;
  bool on_target = false;        ///< Whether the request's target chose the multiplier.
  bool short_of_target = false;  ///< Whether the least multiplier allowed leaves m(x) above it.
  double multiplier = 0;         ///< lambda
  double damping = 0;            ///< sigma, the weight of 1/2 |s|^2 that keeps the step short.
  double squared_norm = 0;
  double length = 0;        ///< |s|
  double free_length = 0;   ///< Of its part in the metric's null space, which the ball does not see.
  double change = 0;        ///< m(x)
  double slope = 0;         ///< g^T s
  double anchor_slope = 0;  ///< x_k^T M s
  double residual = 0;
  double rounding = 0;  ///< A gradient this small is rounding error. Zero without factors.
  double blind = 0;     ///< The gradient along directions whose curvature is lost in rounding.
  /// The sum of c / (c + lambda) over the curvatures c met: the parameters spent. Infinite if unknown.
  double spent = infinity;
  double lowest = 0;  ///< The extreme curvatures met.
  double highest = 0;
  double centre_gradient = 0;  ///< The model's gradient at the ball's centre: the scale of all gradients.

  /// What lambda/2 |x|^2 gains along this share of the step.
  double penalty(double fraction = 1) const {
    const double held = (length - free_length) * (length + free_length);
    return multiplier * fraction * (anchor_slope + fraction * held / 2);
  }
};

/// The step takes the largest multiplier that any of the limits asks for.
struct Request {
  double squared_radius = infinity;
  double min_multiplier = 0;
  double min_multiplier_ratio = 0;  ///< The same, relative to the highest curvature.
  double target = -infinity;        ///< m(x) should not fall below this. The classic solver does not take it.
  /// Nor should value + m(x) fall below this share of the lesser of its values at x_k and at the centre.
  double least_share = 0;
  double value = 0;
  double max_multiplier = infinity;  ///< Bounds what the target may ask for.
  double max_length = infinity;

  /// The residual at which a candidate is good enough.
  std::function<double(const ModelStep&)> tolerance;
  double rtol = 1e-8;  ///< The relative accuracy of eigenvalues.
  long max_products = 0;
  bool check_hard_case = false;
  bool fill_hard_case = true;  ///< Whether the hard case goes on to the sphere along its eigenvector.
};

struct EngineCounts {
  long products = 0;
  long check_products = 0;
  long eigensolves = 0;
  long restarts = 0;
};

/// The model on the cached subspace, in the eigenvectors of its matrix.
struct DiagonalForm {
  Coordinates curvature;  ///< Ascending.
  Coordinates anchor;
  Coordinates gradient;
  double change = 0;  ///< What the model gains in a null space, whatever the multiplier.
};

class Engine {
 public:
  virtual ~Engine() = default;
  virtual void set_anchor(const Anchor& anchor) = 0;
  virtual ModelStep solve(const Request& request) = 0;
  /// Sets `out` to the step s of the last solve.
  virtual void get_step(Vec out) = 0;
  virtual EngineCounts counts() const = 0;

  // Only the cached solver has these.

  virtual DiagonalForm diagonal_form() { return {}; }
  /// The coordinates of a gradient in that form.
  virtual Coordinates diagonal_coordinates(Vec /*gradient*/) { return {}; }
  /// Bends the last step to allow for the model's error: `change` is what F did where J s was expected.
  /// It can be repeated. Returns the length of the bend, or nothing without factors.
  virtual std::optional<double> bend(Vec /*change*/) { return std::nullopt; }
  /// What it has learned of the factors of A, if it has them. It is then of no more use.
  virtual std::unique_ptr<FactoredSketch> surrender() { return nullptr; }

  /// While this is true, a solve returns its current candidate.
  std::function<bool()> interrupted = [] { return false; };
};

/// A restart needs room for what it keeps, and for a cycle.
constexpr int smallest_cache = 16;

struct EngineSettings {
  SubproblemType type;
  int cache_size;
  std::string prefix;
};

std::unique_ptr<Engine> make_engine(Vec like, InnerProduct& metric, const EngineSettings& settings);
/// One that leaves the metric's null space free, and keeps x in the box, if there is either.
std::unique_ptr<Engine> make_engine(Vec like, InnerProduct& metric, const std::optional<Box>& box,
                                    const EngineSettings& settings);

/// The target that counts, where the model changes by `at_centre` on the way to the ball's centre.
double target_of(const Request& request, double at_centre);

/// The residual that bounds the relative error of x by rtol. Inside the ball, the lowest curvature
/// stands in for the multiplier.
double final_tolerance(const ModelStep& step, double rtol);

}  // namespace ivanov
