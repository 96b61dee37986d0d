// What a run reports. The JSON summary has the same members; see docs/files.md.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ivanov/problem.hpp"
#include "ivanov/subproblem.hpp"

namespace ivanov {

/// Why a run ended. docs/reasons.md says what to do about each.
enum class Reason {
  not_run,
  // Converged:
  discrepancy,
  boundary,
  interior,
  prior_fits,
  lcurve_corner,
  // Not converged:
  max_iterations,
  noise_unreachable,
  stalled,
  no_corner,
  not_finite,
  start_refused,
  wrong_derivatives,
  stopped,
  interrupted,
  time_limit,
  // Converged:
  noise_estimated,
  fitted,
  likeliest,
  multiplier,
  balanced,
};

/// What the Hessian of the Lagrangian says about a point.
enum class Verdict {
  not_checked,
  strict_minimiser,
  sphere_minimiser,  ///< A minimiser on the sphere that no Tikhonov weight yields.
  saddle,
  gauss_newton_cannot_tell,
  undecided,  ///< The eigenvalue is zero to the accuracy reached.
};

struct Counts {
  long forward = 0;   ///< Evaluations of F, or of r.
  long jacobian = 0;  ///< Products with F'.
  long adjoint = 0;   ///< Products with the transpose of F', or gradients of r.
  long hessian = 0;   ///< Products with F'', or with r''.
  long products = 0;  ///< Products with a subproblem's matrix, full or Gauss-Newton.
  long pde_solves = 0;
  long metric_solves = 0;
  long eigensolves = 0;
  long subproblems = 0;
  long nonconvex_subproblems = 0;
  long hard_cases = 0;
  long restarts = 0;
  long model_products = 0;     ///< Those of `products` that the recycled model answered.
  long krylov_iterations = 0;  ///< Of the PDE solves, and the cycles that stood in for others.
  long factorisations = 0;
};

/// The state after a Newton step. Step 0 of a level is its starting point.
struct Step {
  int step = 0;
  int level = 0;
  double rho = 0;  ///< |x - prior|^2
  double lambda = 0;
  double misfit = 0;
  double residual = 0;     ///< |r' + lambda M (x - prior)|, in the norm of the inverse of M.
  double step_length = 0;  ///< The M-norm of the step.
  bool full_hessian = false;
  bool nonconvex = false;
  std::optional<double> relative_error;
  Counts counts;  ///< Since the start of the run.
  /// Whether x is on the given sphere, or in a window that is there to stay: only its residual must yet fall.
  bool final_radius = false;
};

/// A minimiser at one radius: a point of the nested search, or of the L-curve.
struct CurvePoint {
  double rho = 0;
  double lambda = 0;
  double misfit = 0;
  int level = 0;
  long subproblems = 0;  ///< Spent on this radius.
  long nonconvex_subproblems = 0;
  std::optional<double> relative_error;
  std::optional<double> lagrangian_min_eigenvalue;
};

struct LevelSummary {
  long unknowns = 0;
  Reason reason = Reason::not_run;
  int steps = 0;
  double rho = 0;
  double lambda = 0;
  double misfit = 0;
  double eta = 0;  ///< Added to both edges of this level's window.
  /// The change in misfit when this level's solution moves to the next level.
  std::optional<double> discretisation_error;
  Counts counts;
};

/// The data of one label.
struct GroupSummary {
  std::string name;
  long count = 0;
  double misfit = 0;                     ///< Without the weight.
  std::optional<double> delta;           ///< Its share of the stated noise level.
  std::optional<double> delta_estimate;  ///< The level that its data show, if that was asked for.
  double weight = 1;                     ///< The factor that Options::balance has put on its misfit.
};

struct FieldSummary {
  std::string name;
  long count = 0;
  std::string ball;
  double scale = 1;
  double least = 0;  ///< Of its entries.
  double greatest = 0;
  std::optional<double> relative_error;
};

/// The factor of the data of one label in Problem::gains.
struct Gain {
  std::string name;
  double real = 1;
  double imaginary = 0;
};

struct Summary {
  bool converged = false;
  Reason reason = Reason::not_run;
  std::string message;     ///< The reason in words, with the numbers behind it.
  std::string method;      ///< How the run ended up choosing the radius: fixed, coupled, nested or lcurve.
  bool heuristic = false;  ///< Whether the L-curve chose the radius, which carries no guarantee.
  int steps = 0;
  std::optional<double> rho;  ///< The fixed squared radius, or else |x - prior|^2.
  std::optional<double> lambda;
  std::optional<double> misfit;
  std::optional<double> residual;
  std::optional<double> duality_gap;  ///< Only from `ivanov trs`.
  std::optional<double> delta;
  std::optional<double> tau;
  std::optional<double> window_lower;
  std::optional<double> window_upper;
  std::optional<double> relative_error;  ///< |x - truth| / |truth|, in the Euclidean norm.
  std::optional<double> lagrangian_min_eigenvalue;
  Verdict verdict = Verdict::not_checked;
  Counts counts;
  double seconds = 0;
  double model_seconds = 0;
  double metric_seconds = 0;
  std::vector<long> shape;  ///< The sizes of x's grid, fastest index first.
  std::vector<Step> history;
  std::vector<CurvePoint> curve;
  std::vector<LevelSummary> levels;
  std::vector<DerivativeTest> derivative_tests;
  std::map<std::string, std::string> labels;  ///< Free text, such as the names of input files.
  std::optional<double> delta_estimate;  ///< The noise level that the data show, if the window moved there.
  std::vector<Axis> axes = {};           ///< Of x's grid, where its coordinates are known.
  std::vector<Axis> data_axes = {};
  std::optional<double> prior = {};  ///< Its value, if it is the same everywhere.
  std::optional<double> sigma = {};  ///< The data's standard deviation, if it is known and the same for all.
  std::string misfit_type =
      {};                    ///< As -ivanov_misfit names it. Empty for a misfit or an objective of one's own.
  long data_left_out = 0;    ///< As missing, or for an infinite sigma.
  long null_space_size = 0;  ///< The directions that the ball leaves free.
  // The entries of x that lie on a bound, if there are bounds.
  std::optional<long> on_lower_bound = {};
  std::optional<long> on_upper_bound = {};
  std::optional<Counts> error_bar_counts = {};  ///< What the error bars took, which `counts` leaves out.
  std::string aim = {};  ///< middle, fitted or likeliest, if a noise level chose the radius.
  // What the marginal likelihood chose, for a metric that left it the choice.
  std::optional<double> length = {};
  std::string smoothness = {};
  long outliers = 0;  ///< The data that Solver::outliers flags.
  std::vector<GroupSummary> groups = {};
  std::string ball = "quadratic";  ///< For tv and l1, rho is R itself, and lambda the weight of R.
  std::vector<FieldSummary> fields = {};
  bool complex_data = false;
  std::vector<Gain> gains = {};
};

IVANOV_API const char* name(Reason reason);
IVANOV_API const char* name(Verdict verdict);

/// Writes JSON. A failure leaves an existing file as it was. Collective.
IVANOV_API void write_summary(MPI_Comm comm, const std::string& path, const Summary& summary);
/// Reads the JSON of this or any earlier release. Collective.
IVANOV_API Summary read_summary(MPI_Comm comm, const std::string& path);

}  // namespace ivanov
