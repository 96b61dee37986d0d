#include "ball/regulariser.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// At its end, it follows the mean term only once that has moved by this factor.
constexpr double slack = 1.3;
/// It follows a mean that shrinks, as under too large a multiplier, down to this share of the first.
constexpr double least_share = 1e-4;
/// An exponent acts on the terms above this share of the largest.
constexpr double knee_share = 0.1;

std::vector<Ref<Mat>> checked_components(const Differences& differences, Vec like) {
  Ref<Vec> terms = like;
  for (std::size_t a = 0; a < differences.components.size(); ++a) {
    require(differences.components[a].get() != nullptr, "a component of the differences is null");
    if (a == 0) terms = range_vector(differences.components[0]);
    PetscInt columns = 0;
    check(MatGetSize(differences.components[a], nullptr, &columns));
    require(columns == size(like), "the differences have ", columns, " columns, and x has ", size(like),
            " entries: give a matrix with a column for each entry, and a row for each term of the ball");
    require_shape(differences.components[a], "a component of the differences", terms, "the first one's rows",
                  like, "x");
  }
  if (!differences.weights) return differences.components;
  require_same_layout(differences.weights, "the weights of the differences", terms,
                      differences.components.empty() ? "x" : "their rows");
  require_entries(differences.weights, "the weights of the differences", "positive",
                  [](double weight) { return weight > 0 && weight < infinity; });
  return differences.components;
}

Ref<Mat> curvature_of(Mat square, Vec weights) {
  if (!square) return nullptr;
  const Ref<Vec> factors = range_vector(square);
  check(VecSet(factors, 1));
  if (weights) copy_entries(weights, factors);
  const Ref<Vec> roots = entrywise([](double weight) { return std::sqrt(2 * weight); }, factors);
  check(MatDiagonalScale(square, roots, roots));
  return square;
}

}  // namespace

Regulariser::Regulariser(const Differences& differences, Vec entry_weights, Vec like, double bytes,
                         const std::string& prefix, Mat square)
    : matrix(checked_components(differences, like), like, bytes, prefix, curvature_of(square, entry_weights)),
      like_(like) {
  const Terms of_constant = matrix.differences(ones_like(like));
  weights_ = Eigen::ArrayXd::Ones(of_constant.rows());
  if (differences.weights)
    std::copy_n(ReadView(differences.weights).begin(), weights_.size(), weights_.begin());
  if (entry_weights) weights_ *= matrix.means(entry_weights);
  total_weight_ = total(Eigen::ArrayXd::Ones(weights_.size()));
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 32);
  require(value(random) > 0, "the differences are all zero, so the ball would hold every x");
  if (matrix.diagonal()) return;
  MatNullSpace given = nullptr;
  check(MatGetNullSpace(differences.components[0], &given));
  null_space_ = given;
  if (!given && total(sizes(of_constant, 0)) <= 1e-10 * value(random))
    check(MatNullSpaceCreate(comm_of(like), PETSC_TRUE, 0, nullptr, null_space_.out()));
}

double Regulariser::total(const Eigen::ArrayXd& values) const {
  Coordinates sum = Coordinates::Constant(1, (weights_ * values).sum());
  add_over_ranks(comm_of(like_.get()), sum);
  return sum[0];
}

double Regulariser::square(Vec first, Vec second) const {
  return matrix.constant() ? dot(first, times(matrix.constant(), second)) / 2 : 0;
}

Metric Regulariser::metric_of(const Eigen::ArrayXd& factors) const {
  Metric metric{matrix.weighted_square(factors), nullptr};
  check(MatSetNullSpace(metric.matrix, null_space_));
  return metric;
}

Eigen::ArrayXd Regulariser::diffusivities(const Eigen::ArrayXd& roots) const {
  if (state.exponent == 1) return weights_ / roots;
  return weights_ / roots * (1 + roots / state.knee).pow(state.exponent - 1);
}

// A Laplace prior's terms scatter as much as their mean, also those that the minimiser has set to zero.
Metric Regulariser::gaussian(Vec offset) const {
  const double spread = mean(offset);
  if (!(spread > 0)) return quadratic();
  return metric_of(diffusivities(sizes(matrix.differences(offset), spread)));
}

bool Regulariser::sharpen(Vec offset) {
  state = {};
  const double first = mean(offset);
  state.smoothing = first;
  state.least = least_share * first;
  return sharp();
}

bool Regulariser::narrowed(Vec offset) const {
  const double ratio = state.smoothing / (state.goal * mean(offset));
  return state.share == state.goal && ratio <= slack && 1 <= slack * ratio;
}

void Regulariser::narrow(Vec offset) {
  if (narrowed(offset)) return;
  state.share = std::max(state.share / narrowing, state.goal);
  state.smoothing = state.share * mean(offset);
}

void Regulariser::bend(Vec offset, double exponent) {
  const Eigen::ArrayXd all = sizes(matrix.differences(offset), state.smoothing);
  double largest = all.size() > 0 ? all.maxCoeff() : 0;
  MPI_Allreduce(MPI_IN_PLACE, &largest, 1, MPI_DOUBLE, MPI_MAX, comm_of(offset));
  state.exponent = exponent;
  state.knee = knee_share * largest;
}

double Regulariser::rise(Vec offset, Vec move) const {
  const Terms from = matrix.differences(offset);
  const Terms change = matrix.differences(move);
  const Eigen::ArrayXd roots = sizes(from, state.smoothing);
  const Eigen::ArrayXd rises =
      (change * (2 * from + change)).rowwise().sum() / (roots + sizes(from + change, state.smoothing));
  const double p = state.exponent;
  const double rest = matrix.constant() ? square(move, displaced(move, 2, offset)) : 0;
  if (p == 1) return rest + total(rises);
  const Eigen::ArrayXd logarithms = (rises / (state.knee + roots)).log1p();
  if (p == 0) return rest + state.knee * total(logarithms);
  return rest + state.knee / p * total((1 + roots / state.knee).pow(p) * (p * logarithms).expm1());
}

Ref<Vec> Regulariser::gradient(Vec offset) const {
  const Terms terms = matrix.differences(offset);
  Ref<Vec> slope = matrix.transposed(terms.colwise() * diffusivities(sizes(terms, state.smoothing)));
  if (matrix.constant()) check(MatMultAdd(matrix.constant(), offset, slope, slope));
  return slope;
}

void Regulariser::linearise(Vec offset) {
  const Terms terms = matrix.differences(offset);
  const Eigen::ArrayXd roots = sizes(terms, state.smoothing);
  const Terms q = terms.colwise() / roots;
  if (state.dual.rows() != q.rows() || state.dual.cols() != q.cols()) state.dual = 0 * q;
  const Terms& p = state.dual;
  const Index count = q.cols();
  Terms blocks(q.rows(), count * count);
  for (Index a = 0; a < count; ++a) {
    for (Index b = 0; b < count; ++b)
      blocks.col(a + b * count) = (a == b ? 1.0 : 0.0) - (p.col(a) * q.col(b) + q.col(a) * p.col(b)) / 2;
  }
  matrix.set(blocks.colwise() * diffusivities(roots));
}

void Regulariser::flatten() {
  const Index count = matrix.components();
  Terms blocks = Terms::Zero(weights_.size(), count * count);
  for (Index a = 0; a < count; ++a) blocks.col(a * (count + 1)) = weights_;
  matrix.set(blocks);
}

void Regulariser::update_dual(Vec offset, Vec step, bool cut) {
  const Terms terms = matrix.differences(offset);
  const Terms change = matrix.differences(step);
  const Eigen::ArrayXd roots = sizes(terms, state.smoothing);
  const Eigen::ArrayXd along = (terms * change).rowwise().sum() / roots;
  const Terms next = (terms + change - state.dual.colwise() * along).colwise() / roots;
  state.dual = next.colwise() / sizes(next, 0).max(1);
  // The model missed the kink of each term that the step reverses. With no dual, it lies above that term.
  if (cut) state.dual.colwise() *= (along > -roots).cast<double>();
}

void Regulariser::transfer(Memo& memo) {
  memo("smoothing", state.smoothing);
  memo("smoothing_share", state.share);
  memo("smoothing_goal", state.goal);
  memo("smoothed_tolerance", state.tolerance);
  memo("least_mean_term", state.least);
  memo("ball_exponent", state.exponent);
  memo("ball_knee", state.knee);
}

}  // namespace ivanov
