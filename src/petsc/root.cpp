#include "petsc/root.hpp"

#include <cmath>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Chebyshev's error falls like exp(-2 degree / root of the condition number).
constexpr double degree_factor = 2.5;
constexpr double most_degree = 20000;
/// Ritz values lie inside the spectrum, and the polynomial runs wild above its interval.
constexpr double margin = 1.1;
/// By this residual, conjugate gradients have met the lowest part of the spectrum that a random vector holds.
constexpr double search_tolerance = 1e-5;

/// The ends of the spectrum on A's range.
std::pair<double, double> extremes(const Product& matrix, Vec like) {
  const Ref<Mat> shell = shell_matrix(like, like, matrix);
  const Ref<Vec> solution = duplicate(like);
  const Ref<Vec> right_side = duplicate(like);
  fill_normal(solution, 5);
  matrix(solution, right_side);
  Ref<KSP> solver = conjugate_gradients(shell, search_tolerance);
  check(PCSetType(preconditioner_of(solver), PCNONE));
  check(KSPSetComputeSingularValues(solver, PETSC_TRUE));
  check(KSPSolve(solver, right_side, solution));
  double highest = 0;
  double lowest = 0;
  check(KSPComputeExtremeSingularValues(solver, &highest, &lowest));
  for (double* value : {&lowest, &highest}) *value = agreed(comm_of(like), *value);
  require(lowest > 0 && degree_factor * std::sqrt(highest / lowest) <= most_degree,
          "random vectors need the root of a matrix whose condition number is ", highest / lowest,
          ", which is too large. For a metric, give Metric::root");
  return {lowest / margin, highest * margin};
}

/// Those of the interpolant of t^(-1/2).
std::vector<double> chebyshev_coefficients(double low, double high) {
  const int count = 4 + static_cast<int>(degree_factor * std::sqrt(high / low));
  std::vector<double> coefficients(count);
  for (int node = 0; node < count; ++node) {
    const double angle = M_PI * (node + 0.5) / count;
    const double value = 2 / std::sqrt((high + low + (high - low) * std::cos(angle)) / 2) / count;
    for (int j = 0; j < count; ++j) coefficients[j] += value * std::cos(j * angle);
  }
  coefficients[0] /= 2;
  return coefficients;
}

}  // namespace

// SLEPc's MFN would orthogonalise every vector, and take a dense root at each restart.
Product square_root(Product matrix, Vec like, Vec diagonal) {
  Ref<Vec> scale;
  if (diagonal) {
    scale = entrywise([](double, double entry) { return 1 / std::sqrt(entry); }, like, diagonal);
    matrix = [scale, unscaled = std::move(matrix), work = duplicate(like)](Vec in, Vec out) {
      check(VecPointwiseMult(work, scale, in));
      unscaled(work, out);
      check(VecPointwiseMult(out, out, scale));
    };
  }
  const auto [low, high] = extremes(matrix, like);
  const double middle = (high + low) / 2;
  const double half = (high - low) / 2;
  // A times its inverse root stays in A's range.
  return [=, coefficients = chebyshev_coefficients(low, high)](Vec in, Vec out) {
    Ref<Vec> last = duplicate(in);
    Ref<Vec> term = duplicate(in);
    const Ref<Vec> image = duplicate(in);
    matrix(in, term);
    check(VecAXPBY(out, coefficients[0], 0, term));
    for (std::size_t j = 1; j < coefficients.size(); ++j) {
      const double factor = (j == 1 ? 1 : 2) / half;
      matrix(term, image);
      check(VecAXPBYPCZ(last, factor, -factor * middle, -1, image, term));
      std::swap(last, term);
      check(VecAXPY(out, coefficients[j], term));
    }
    if (scale) check(VecPointwiseDivide(out, out, scale));
  };
}

}  // namespace ivanov
