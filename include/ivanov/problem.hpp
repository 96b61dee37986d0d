// What an inversion is made of. Every callback is collective, and may throw.
#pragma once

#include <petscdm.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ivanov/core.hpp"
#include "ivanov/options.hpp"

namespace ivanov {

/// One line of the derivative check.
struct DerivativeTest {
  std::string callback;  ///< The callback that is at fault if the test fails.
  std::string measure;   ///< What `value` is.
  double value = 0;
  bool passed = false;
};

/// The relative residuals that a model's inner solves should reach.
struct Accuracy {
  double state = 1e-10;    ///< For F(x) and for the gradient.
  double product = 1e-10;  ///< For the products inside a subproblem.
};

class Recycler;

/// The forward model F. Give `evaluate`, and either `jacobian` or both `product` and `transpose`.
/// Derivatives are only asked for at the x of the latest `evaluate`, so a model may keep state.
struct Model {
  /// Sets y = F(x). Return false, on any rank, to refuse the point: the step is then shortened.
  std::function<bool(Vec x, Vec y)> evaluate;
  /// Returns F'(x), with MatMult and MatMultTranspose. The model keeps ownership. Called once a point.
  std::function<Mat(Vec x)> jacobian;
  /// Sets out = F'(x) v.
  std::function<void(Vec x, Vec v, Vec out)> product;
  /// Sets out = F'(x)^T w.
  std::function<void(Vec x, Vec w, Vec out)> transpose;
  /// Optional. Sets out = F''(x)[v, .]^T w. Without it the solver uses Gauss-Newton.
  std::function<void(Vec x, Vec v, Vec w, Vec out)> second_order;
  /// A promise that F is linear or affine, so that one cache of products serves the whole run.
  bool linear = false;

  // The rest is for models with inner solves. `pde_model` and `transient_model` fill it in.

  /// Sets out = F'(x)^T z + F''(x)[v, .]^T w in one adjoint solve. Called right after F'(x) v.
  std::function<void(Vec x, Vec v, Vec w, Vec z, Vec out)> transpose_and_second_order;
  /// Hears how accurate the coming evaluations must be.
  std::function<void(const Accuracy&)> set_accuracy;
  /// Returns the number of linear PDE solves so far, for the summary.
  std::function<long()> solves;
  /// Tests the model's own parts at x, ahead of the derivative check on F.
  std::function<std::vector<DerivativeTest>(Vec x)> check_parts;
  /// Returns a copy of each source's state at x. At the x of the latest `evaluate`, that takes no solve.
  std::function<std::vector<Ref<Vec>>(Vec x)> states = {};
  /// Lets the solver have the products above answered from earlier solutions.
  std::shared_ptr<Recycler> recycler = {};
  /// Takes the place of `check_parts` under bounds: it moves x only along v, and by at most a tenth of it.
  std::function<std::vector<DerivativeTest>(Vec x, Vec v)> check_parts_along = {};
};

/// F(x) = A x. Not collective.
IVANOV_API Model linear_model(Mat matrix);

/// A function's value at a point, and its first two derivatives.
struct Response {
  double value = 0;
  double slope = 0;
  double curvature = 0;
};

/// F(x)_i = f(x_i). A value that is not finite refuses the point. Not collective.
IVANOV_API Model entrywise_model(std::function<Response(double)> function);

/// F(x) = outer(inner(x)), as for the logarithms of a PDE's readings. `between` lays out inner's output.
/// Collective.
IVANOV_API Model composed_model(const Model& outer, const Model& inner, Vec between);

/// A distance S(y) of a prediction y from the data, convex in y. All members are collective.
class IVANOV_API Misfit {
 public:
  virtual ~Misfit() = default;
  /// Returns S(y), the same on every rank. Infinity refuses the point.
  virtual double value(Vec y) = 0;
  virtual void gradient(Vec y, Vec out) = 0;
  /// Sets out = S''(y) v.
  virtual void hessian(Vec y, Vec v, Vec out) = 0;
  /// A curvature that is safer than S'' far from the solution, such as that of reweighted least squares.
  virtual void safe_hessian(Vec y, Vec v, Vec out) { hessian(y, v, out); }
  /// The value that noise alone is expected to give, if known. It is the default delta.
  virtual std::optional<double> expected_value() { return std::nullopt; }
  virtual bool quadratic() const { return false; }
};

/// The misfit r(x) given directly, instead of a model and data.
/// Derivatives are only asked for at the x of the latest `value`.
struct Objective {
  /// Returns r(x), the same on every rank. Infinity or NaN refuses the point.
  std::function<double(Vec x)> value;
  std::function<void(Vec x, Vec out)> gradient;
  /// Optional. Sets out = r''(x) v. Without it the solver builds a quasi-Newton model from the gradients.
  std::function<void(Vec x, Vec v, Vec out)> hessian;
  /// A promise that r is convex. Skips the search for negative curvature.
  bool convex = false;
};

/// One direction of a grid, for pictures.
struct Axis {
  std::string name;
  long size = 0;
  /// Where its entries lie: all of them, or the first and the last if they are evenly spaced. May be empty.
  std::vector<double> points = {};
};

/// The terms of a ball tv or l1: R(d) = sum_e weights_e |(D_1 d, D_2 d, ...)_e|.
struct Differences {
  /// Each has a row for each term, and may be a shell. With none, there is a term for each entry of d. If R
  /// is zero along other directions than a constant, they are the first one's MatNullSpace.
  std::vector<Ref<Mat>> components;
  Ref<Vec> weights;  ///< Positive, as the cells' volumes are. Ones if absent.
};

/// One of several quantities in x. It adds to the ball the mean of its own measure of (x - prior) / scale.
/// Its matrices act on its own entries, in their order in x.
struct Field {
  std::string name;
  Ref<Vec> mask;     ///< Like x, and nonzero on the field's entries.
  double scale = 1;  ///< A typical size of x - prior.
  Metric metric = {};
  BallType ball = BallType::quadratic;
  Differences differences = {};
  double length = 1;  ///< Multiplies the differences, so that they have the units of x.
};

/// x is real in any case. A sigma is the deviation of each part, and a complex datum counts as two.
enum class DataType {
  detect,   ///< Complex if a datum has an imaginary part, and else real.
  complex,  ///< On a complex PETSc. The model's transposes take no conjugate, as in MatMultTranspose.
  pairs,    ///< On any PETSc: each vector like the data holds each datum's real and imaginary part in turn.
};

/// Minimise r(x) subject to |x - prior|_M^2 <= rho. Give `model` and `data`, or `objective`.
struct Problem {
  Model model;
  Ref<Vec> data;
  Ref<Vec> sigma;                  ///< Optional standard deviations. They give a default noise level.
  Ref<Vec> weights;                ///< Optional factors on the misfit's terms, as of a quadrature rule.
  std::shared_ptr<Misfit> misfit;  ///< Optional, instead of the misfit that the options name.
  Objective objective;

  Ref<Vec> prior;  ///< The ball's centre x0. Zero if absent.
  Metric metric;
  Ref<Vec> truth;  ///< Optional. Only used to report the relative error.

  // For a level of a hierarchy: give `dm` on every level, or `interpolation` on all but the coarsest.
  Ref<DM> dm;              ///< Lays out x.
  Ref<Mat> interpolation;  ///< Takes x from the next coarser level to this one.

  // Optional, and only copied into the summary: the grids of x and of the data, fastest index first.
  // A DMDA with coordinates needs none.
  std::vector<Axis> axes = {};
  std::vector<Axis> data_axes = {};

  // Optional bounds on x. An entry that is infinite, or as large as PETSC_INFINITY, is no bound.
  Ref<Vec> lower = {};
  Ref<Vec> upper = {};

  // For correlated noise, one of these instead of sigma. Either may be a shell.
  Ref<Mat> covariance = {};
  Ref<Mat> precision = {};  ///< The inverse of the covariance.
  /// Whether a datum that is NaN is left out, as one with an infinite sigma is. Otherwise it is refused.
  bool skip_missing = false;

  /// Optional: a label for each datum, as of the survey that it belongs to.
  Ref<Vec> groups = {};
  /// Optional names for the labels 0, 1, 2 and so on.
  std::vector<std::string> group_names = {};

  /// For the balls tv and l1, in place of the metric. A DMDA needs none.
  Differences differences = {};
  /// Optional positive factors on each entry's share of any ball.
  Ref<Vec> ball_weights = {};
  /// Optional, in place of the metric, the differences and Options::ball. Each entry of x is in one.
  std::vector<Field> fields = {};

  DataType data_type = DataType::detect;
  /// Optional: a label for each datum. The data of one label share an unknown factor on their prediction,
  /// which is complex if they are. Those with the label NaN have none.
  Ref<Vec> gains = {};
  /// Optional names for the labels 0, 1, 2 and so on.
  std::vector<std::string> gain_names = {};
};

struct DerivativeReport {
  bool passed = false;
  std::string culprit;  ///< The callback of the first test that failed.
  std::vector<DerivativeTest> tests;
};

/// Taylor, adjoint and symmetry tests of the problem's callbacks at x. Collective.
IVANOV_API DerivativeReport check_derivatives(const Problem& problem, Vec x);

}  // namespace ivanov
