#include "pde/free_states.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "ball/null_space.hpp"
#include "petsc/complex.hpp"
#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

// A direction is null if the matrix, with its rows scaled to one, shortens it this much: if it was stated,
// and if it was not.
constexpr double stated_gain = 1e-6;
constexpr double found_gain = 1e-12;

Ref<Vec> scaled_image(Mat matrix, Vec direction, Vec rows, bool transpose = false) {
  const Ref<Vec> image = duplicate(direction);
  collectively(comm_of(direction),
               [&] { check((transpose ? MatMultTranspose : MatMult)(matrix, direction, image)); });
  const Ref<Vec> divisors = in_type_of(image, rows);
  check(VecPointwiseDivide(image, image, divisors));
  return image;
}

double largest_gain(Mat matrix, const Block& columns, Vec rows, bool transpose) {
  double largest = 0;
  for (Index j = 0; j < columns.count(); ++j)
    largest = std::max(largest, norm(scaled_image(matrix, columns.vector(j), rows, transpose)));
  return largest;
}

Block attached(decltype(MatGetNullSpace)* get, Mat matrix, Vec like) {
  MatNullSpace space = nullptr;
  check(get(matrix, &space));
  return columns_of(space, like, "the state");
}

void extend(Block& columns, const Ref<Vec>& direction) {
  columns.absorb(
      direction, [](Vec vector) { return vector; }, stated_gain * norm(direction), columns.count() + 1);
}

}  // namespace

Ref<Vec> row_sizes(Mat matrix) {
  Ref<Vec> rows = range_vector(matrix);
  if (is_sparse(matrix)) {
    double sum = 0;
    check(MatNorm(matrix, NORM_FROBENIUS, &sum));
    if (!std::isfinite(sum)) return nullptr;
    check(MatGetRowMaxAbs(matrix, rows, nullptr));
  } else {
    fill_normal(rows, 41);
    check(VecSet(rows, norm(scaled_image(matrix, rows, ones_like(rows))) / norm(rows)));
  }
  return sum(entrywise([](double entry) { return !std::isnormal(entry); }, rows)) == 0 ? rows : nullptr;
}

void refuse_singular(const std::string& what) {
  throw InputError(text("the state equation is singular: it ", what,
                        ". Fix the state by a Dirichlet condition, or give its null space: in FEniCSx as the "
                        "Equation's nullspace, and otherwise by MatSetNullSpace"));
}

FreeStates::FreeStates(const Pde& pde, Vec like)
    : pde_(pde),
      like_(duplicate(like)),
      sides_{Side{Block(like), Block(like)}, Side{Block(like), Block(like)}} {}

FreeStates::Side FreeStates::side_of(const Block& columns) const {
  Side side{columns, columns};
  if (!pde_.null_weights || columns.count() == 0) return side;
  side.duals.mask(in_type_of(like_, pde_.null_weights));
  const Matrix root = orthonormaliser(columns.dots(side.duals));
  require(root.cols() == columns.count(), "pde.null_weights vanish on a direction of the state's null space");
  side.duals.transform(product(root, root.transpose()));
  return side;
}

void FreeStates::read(Mat matrix) {
  if (read_) return;
  const Block right = attached(MatGetNullSpace, matrix, like_);
  const Ref<Vec> rows = right.count() > 0 ? row_sizes(matrix) : nullptr;
  read_ = rows || right.count() == 0;
  if (!rows) return;
  const double gain = largest_gain(matrix, right, rows, false);
  require(gain <= stated_gain,
          "the state's null space is not one of dc/du, which takes one of its directions to ", gain,
          " of the usual size");
  PetscBool transposable = PETSC_FALSE;
  check(MatHasOperation(matrix, MATOP_MULT_TRANSPOSE, &transposable));
  two_sided_ = pde_.symmetric || !transposable || largest_gain(matrix, right, rows, true) <= stated_gain;
  // Without L, the sources must be in balance by themselves.
  sides_ = {side_of(right), side_of(two_sided_ ? right : attached(MatGetTransposeNullSpace, matrix, like_))};
  pins_ = pivots_of(sides_[0].columns);
}

bool FreeStates::unseen(Vec direction) const {
  if (pde_.sense) return false;
  const Ref<Vec> random = duplicate(direction);
  fill_normal(random, 42);
  const auto blind = [&](const Ref<Mat>& sensors) {
    const auto gain = [&, readings = range_vector(sensors)](Vec state) {
      check(MatMult(sensors, state, readings));
      return norm(readings) / norm(state);
    };
    return gain(direction) <= found_gain * gain(random);
  };
  return pde_.observation ? blind(pde_.observation)
                          : std::all_of(pde_.observations.begin(), pde_.observations.end(), blind);
}

void FreeStates::require_no_other(Mat matrix, bool adopts) {
  const Ref<Vec> rows = row_sizes(matrix);
  if (!rows) return;
  Block candidates = sides_[0].columns;
  const Index known = candidates.count();
  PetscInt components = 1;
  check(MatGetBlockSize(matrix, &components));
  for (PetscInt component = 0; component < components; ++component) {
    const Ref<Vec> constant = duplicate(like_);
    {
      const WriteView entries(constant);
      for (PetscInt i = component; i < entries.size(); i += components) entries[i] = 1;
    }
    extend(candidates, constant);
  }
  const Block near = attached(MatGetNearNullSpace, matrix, like_);
  for (Index j = 0; j < near.count(); ++j) extend(candidates, near.vector(j));
  if (candidates.count() == known) return;
  candidates.transform(
      Matrix::Identity(candidates.count(), candidates.count()).rightCols(candidates.count() - known));

  Block images(as_reals(like_));
  for (Index j = 0; j < candidates.count(); ++j)
    images.append(as_reals(scaled_image(matrix, candidates.vector(j), rows)));
  const Coordinates weights = spectrum_of(comm_of(matrix), images.dots(images)).vectors.col(0);
  if (!(norm(images.expanded(weights)) <= found_gain)) return;
  const Ref<Vec> direction = candidates.expanded(weights);
  if (!adopts || !unseen(direction))
    refuse_singular(near.count() > components ? "leaves a constant free, or a rigid motion"
                                              : "leaves a constant free");
  Block columns = sides_[0].columns;
  columns.append(direction);
  sides_[0] = side_of(columns);
  two_sided_ = two_sided_ && (pde_.symmetric || largest_gain(matrix, columns, rows, true) <= stated_gain);
  if (two_sided_) sides_[1] = side_of(columns);
  pins_ = pivots_of(sides_[0].columns);
  require_no_other(matrix, adopts);
}

void FreeStates::normalise(Vec solution, bool transpose) const {
  const Side& side = sides_[transpose];
  if (side.columns.count() == 0) return;
  on_both_parts(solution, [&](Vec part) { side.columns.accumulate(-1, side.duals.dots(part), part); });
}

void FreeStates::pin(Vec guess, bool transpose) const {
  const Block& columns = sides_[transpose].columns;
  if (empty() || columns.count() != sides_[0].columns.count()) return;
  on_both_parts(guess, [&](Vec part) { pin_part(part, columns); });
}

void FreeStates::pin_part(Vec guess, const Block& columns) const {
  Matrix rows = Matrix::Zero(columns.count(), columns.count() + 1);
  {
    const ReadView own(guess);
    for (Index i = 0; i < rows.rows(); ++i) {
      const PetscInt place = pins_[i] - own.first();
      for (Index j = 0; place >= 0 && place < own.size() && j < rows.cols(); ++j)
        rows(i, j) = j < columns.count() ? columns.column(j)[place] : own[place];
    }
  }
  add_over_ranks(comm_of(guess), rows);
  const Lu factors(rows.leftCols(columns.count()));
  if (!factors.singular()) columns.accumulate(-1, factors.solve(rows.rightCols(1)), guess);
}

double FreeStates::balance(Vec right_side, bool transpose, bool measures) const {
  const Side& side = sides_[!transpose];
  if (side.columns.count() == 0) return 0;
  double whole = 0;
  if (measures) check(VecNorm(right_side, NORM_1, &whole));
  double share = 0;
  on_both_parts(right_side, [&](Vec part) {
    const Coordinates excess = side.columns.dots(part);
    double largest = 0;
    if (measures) check(VecNorm(side.columns.expanded(excess), NORM_INFINITY, &largest));
    if (largest > 0) share = std::hypot(share, excess.squaredNorm() / (largest * whole));
    side.duals.accumulate(-1, excess, part);
  });
  return share;
}

Mat FreeStates::pinned(Mat matrix, Ref<Mat>& copy) const {
  if (empty() || !is_assembled(matrix)) return matrix;
  if (copy) {
    const Ref<Mat> sparse = is_sparse(matrix) ? Ref<Mat>(matrix) : sparse_copy(matrix);
    check(MatCopy(sparse, copy,
                  is_sparse(matrix) && nonzeros_of(sparse) == nonzeros_of(copy) ? SAME_NONZERO_PATTERN
                                                                                : DIFFERENT_NONZERO_PATTERN));
  } else {
    copy = sparse_copy(matrix);
    check(MatSetOption(copy, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    share_near_null_space(matrix, copy);
  }
  const Ref<Vec> rows = range_vector(copy);
  check(MatGetRowMaxAbs(copy, rows, nullptr));
  const Ref<Vec> stiffness = entrywise([](double size, double entry) { return std::copysign(size, entry); },
                                       rows, diagonal_of(copy));
  const ReadView own(stiffness);
  for (const PetscInt pin : pins_) {
    if (pin >= own.first() && pin < own.first() + own.size())
      check(MatSetValue(copy, pin, pin, own[pin - own.first()], ADD_VALUES));
  }
  assemble(copy);
  return copy;
}

}  // namespace ivanov
