#include "ball/term_matrix.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "ball/sparse_solver.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// The matrix is assembled if the terms add no more entries than this for each of D's.
constexpr double most_fill = 30;
/// Of conjugate gradients on a shell.
constexpr double shell_tolerance = 0.1;

Eigen::ArrayXd own_entries(Vec vector) {
  const ReadView entries(vector);
  return Eigen::Map<const Eigen::ArrayXd>(entries.begin(), entries.size());
}

}  // namespace

TermMatrix::TermMatrix(std::vector<Ref<Mat>> components, Vec like, double bytes, std::string prefix,
                       Ref<Mat> constant)
    : components_(std::move(components)),
      like_(like),
      image_(components_.empty() ? duplicate(like) : range_vector(components_[0])),
      constant_(std::move(constant)),
      bytes_(bytes),
      prefix_(std::move(prefix)) {
  if (diagonal()) return;
  if (std::all_of(components_.begin(), components_.end(), is_assembled)) read_rows();
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 31);
  const Ref<Vec> square = transposed(differences(random));
  require_finite(square, "the product of the differences with a vector");
  const double bound = dot(random, square) / dot(random, random);
  if (2 * norm(displaced(square, -bound, random)) <= norm(square)) frame_bound_ = bound;
}

void TermMatrix::read_rows() {
  const ReadView rows(image_);
  const auto count = static_cast<std::size_t>(components());
  starts_ = {0};
  Coordinates fill = Coordinates::Zero(2);
  for (PetscInt row = rows.first(); row < rows.first() + rows.size(); ++row) {
    std::map<PetscInt, std::vector<double>> term;
    for (std::size_t a = 0; a < count; ++a) {
      PetscInt length = 0;
      const PetscInt* columns = nullptr;
      const PetscScalar* values = nullptr;
      check(MatGetRow(components_[a], row, &length, &columns, &values));
      for (PetscInt k = 0; k < length; ++k) {
        const double value = PetscRealPart(values[k]);
        if (value != 0) term.try_emplace(columns[k], count).first->second[a] = value;
      }
      check(MatRestoreRow(components_[a], row, &length, &columns, &values));
    }
    for (const auto& [column, values] : term) {
      columns_.push_back(column);
      entries_.insert(entries_.end(), values.begin(), values.end());
    }
    starts_.push_back(static_cast<Index>(columns_.size()));
    const auto length = static_cast<double>(term.size());
    fill += Eigen::Vector2d(length * length, length);
  }
  add_over_ranks(comm_of(like_.get()), fill);
  if (fill[0] > most_fill * fill[1] && !constant_) return;

  std::vector<PetscInt> at_row;
  std::vector<PetscInt> at_column;
  for (std::size_t e = 0; e + 1 < starts_.size(); ++e) {
    for (Index i = starts_[e]; i < starts_[e + 1]; ++i) {
      at_row.insert(at_row.end(), starts_[e + 1] - starts_[e], columns_[i]);
      at_column.insert(at_column.end(), columns_.begin() + starts_[e], columns_.begin() + starts_[e + 1]);
    }
  }
  const ReadView own(like_);
  for (PetscInt i = own.first(); i < own.first() + own.size(); ++i) {
    PetscInt length = 0;
    const PetscInt* columns = nullptr;
    const PetscScalar* values = nullptr;
    if (constant_) check(MatGetRow(constant_, i, &length, &columns, &values));
    at_row.insert(at_row.end(), length + 1, i);
    at_column.insert(at_column.end(), columns, columns + length);
    constant_entries_.insert(constant_entries_.end(), values, values + length);
    if (constant_) check(MatRestoreRow(constant_, i, &length, &columns, &values));
    at_column.push_back(i);
    constant_entries_.emplace_back(0);
  }
  check(MatCreate(comm_of(like_.get()), whole_.out()));
  check(MatSetSizes(whole_, own.size(), own.size(), PETSC_DETERMINE, PETSC_DETERMINE));
  check(MatSetType(whole_, MATAIJ));
  check(MatSetPreallocationCOO(whole_, static_cast<PetscCount>(at_row.size()), at_row.data(),
                               at_column.data()));
}

Ref<Vec> TermMatrix::term_vector(const Eigen::ArrayXd& values) const {
  Ref<Vec> vector = unset_like(image_);
  std::copy(values.begin(), values.end(), WriteView(vector).begin());
  return vector;
}

Terms TermMatrix::differences(Vec vector) const {
  if (diagonal()) return own_entries(vector);
  Terms terms(local_size(image_), components());
  for (Index a = 0; a < components(); ++a) {
    const auto multiply = [&] { check(MatMult(components_[a], vector, image_)); };
    starts_.empty() ? collectively(comm_of(vector), multiply) : multiply();
    terms.col(a) = own_entries(image_);
  }
  return terms;
}

Ref<Vec> TermMatrix::transposed(const Terms& terms) const {
  if (diagonal()) return term_vector(terms.col(0));
  Ref<Vec> sum = duplicate(like_);
  const Ref<Vec> part = duplicate(like_);
  for (Index a = 0; a < components(); ++a) {
    const Ref<Vec> values = term_vector(terms.col(a));
    const auto multiply = [&] { check(MatMultTranspose(components_[a], values, part)); };
    starts_.empty() ? collectively(comm_of(like_.get()), multiply) : multiply();
    check(VecAXPY(sum, 1, part));
  }
  return sum;
}

Eigen::ArrayXd TermMatrix::means(Vec entries) const {
  if (diagonal()) return own_entries(entries);
  require(!starts_.empty(),
          "weights in the ball need differences whose entries can be read: "
          "give the differences' own weights instead");
  Ref<IS> places;
  Ref<VecScatter> gather;
  const auto count = static_cast<PetscInt>(columns_.size());
  const Ref<Vec> plain = make_local_vector(comm_of(entries), local_size(entries));
  const Ref<Vec> gathered = make_local_vector(PETSC_COMM_SELF, count);
  copy_entries(entries, plain);
  check(ISCreateGeneral(PETSC_COMM_SELF, count, columns_.data(), PETSC_USE_POINTER, places.out()));
  check(VecScatterCreate(plain, places, gathered, nullptr, gather.out()));
  check(VecScatterBegin(gather, plain, gathered, INSERT_VALUES, SCATTER_FORWARD));
  check(VecScatterEnd(gather, plain, gathered, INSERT_VALUES, SCATTER_FORWARD));
  const Eigen::ArrayXd values = own_entries(gathered);
  Eigen::ArrayXd means =
      Eigen::ArrayXd::Constant(local_size(image_), sum(entries) / static_cast<double>(size(entries)));
  for (Index e = 0; e < means.size(); ++e) {
    if (starts_[e + 1] > starts_[e])
      means[e] = values.segment(starts_[e], starts_[e + 1] - starts_[e]).mean();
  }
  return means;
}

Ref<Mat> TermMatrix::weighted_square(const Eigen::ArrayXd& factors) const {
  if (diagonal()) return diagonal_matrix(term_vector(factors));
  if (!whole_) {
    return shell_matrix(like_, like_, [own = *this, factors](Vec in, Vec out) {
      check(VecCopy(own.transposed(own.differences(in).colwise() * factors), out));
    });
  }
  Ref<Mat> sum = constant_;
  for (const Ref<Mat>& component : components_) {
    const Ref<Mat> rows = sparse_copy(component);
    check(MatDiagonalScale(rows, term_vector(factors.sqrt()), nullptr));
    Ref<Mat> square;
    const double fill = 2;
    check(MatTransposeMatMult(rows, rows, MAT_INITIAL_MATRIX, fill, square.out()));
    if (sum) check(MatAXPY(square, 1, sum, DIFFERENT_NONZERO_PATTERN));
    sum = square;
  }
  return sum;
}

void TermMatrix::set(Terms blocks) {
  blocks_ = std::move(blocks);
  if (whole_) assemble_blocks();
}

void TermMatrix::add(Vec entries) { blocks_.col(0) += own_entries(entries); }

void TermMatrix::assemble_blocks() {
  const Index count = components();
  std::vector<PetscScalar> values;
  Coordinates row(count);
  for (Index e = 0; e < blocks_.rows(); ++e) {
    for (Index i = starts_[e]; i < starts_[e + 1]; ++i) {
      row.setZero();
      for (Index ab = 0; ab < count * count; ++ab)
        row[ab / count] += entries_[i * count + ab % count] * blocks_(e, ab);
      for (Index j = starts_[e]; j < starts_[e + 1]; ++j)
        values.emplace_back(row.dot(Eigen::Map<const Coordinates>(&entries_[j * count], count)));
    }
  }
  values.insert(values.end(), constant_entries_.begin(), constant_entries_.end());
  check(MatSetValuesCOO(whole_, values.data(), INSERT_VALUES));
}

Ref<Vec> TermMatrix::times(Vec vector) const {
  if (whole_) return ivanov::times(whole_, vector);
  const Terms in = differences(vector);
  Terms out = Terms::Zero(in.rows(), in.cols());
  for (Index ab = 0; ab < blocks_.cols(); ++ab)
    out.col(ab / in.cols()) += blocks_.col(ab) * in.col(ab % in.cols());
  return transposed(out);
}

Ref<Vec> TermMatrix::unitless(Vec vector) const {
  if (!scales) return vector;
  return entrywise([](double entry, double scale) { return entry / (scale * scale); }, vector, scales);
}

Ref<Vec> TermMatrix::on_face(Vec vector) const { return mask_ ? masked(vector, mask_) : Ref<Vec>(vector); }

// For an orthogonal D, the preconditioner is the inverse on all entries.
void TermMatrix::prepare_shell() {
  const Product product = [this](Vec in, Vec out) {
    check(VecCopy(displaced(on_face(times(in)), shift_, unitless(in)), out));
  };
  solver_ = conjugate_gradients(shell_matrix(like_, like_, product), shell_tolerance);
  check(KSPSetNormType(solver_, KSP_NORM_NATURAL));
  precondition_by(solver_, like_, [this](Vec in, Vec out) {
    if (frame_bound_ == 0) return check(VecCopy(in, out));
    Terms terms = differences(in);
    for (Index a = 0; a < components(); ++a)
      terms.col(a) /= frame_bound_ * blocks_.col(a * (components() + 1)) + shift_;
    check(VecCopy(on_face(transposed(terms)), out));
  });
}

void TermMatrix::factor(Vec mask, double shift) {
  mask_ = mask;
  shift_ = shift;
  if (!whole_) return diagonal() || solver_ ? void() : prepare_shell();
  if (!face_) face_ = sparse_copy(whole_);
  const Ref<Vec> diagonal = diagonal_of(whole_);
  // The matrix may be singular, so the shift must show beside it.
  const auto shifted = [](double entry, double added) {
    return entry + std::max(added, 1e3 * epsilon * entry);
  };
  const Ref<Vec> shifts = unitless(entrywise([=](double) { return shift; }, like_));
  check(MatCopy(whole_, face_, SAME_NONZERO_PATTERN));
  if (mask) {
    const Ref<Vec> plain = duplicate(diagonal);
    copy_entries(mask, plain);
    check(MatDiagonalScale(face_, plain, plain));
  }
  check(MatDiagonalSet(face_, entrywise(shifted, diagonal, shifts), INSERT_VALUES));
  if (solver_) return check(KSPSetOperators(solver_, face_, face_));
  // The shift cuts the reach of the inverse, so incomplete factors serve as well as whole ones.
  solver_ = conjugate_gradients(face_, 0);
  check(KSPSetType(solver_, KSPPREONLY));
  check(KSPSetOptionsPrefix(solver_, (prefix_ + "ivanov_face_").c_str()));
  use_incomplete_factors(solver_, face_, bytes_);
}

Ref<Vec> TermMatrix::solved(Vec right_side) {
  if (diagonal()) return on_face(term_vector(own_entries(right_side) / (blocks_.col(0) + shift_)));
  const Ref<Vec> in = whole_ ? range_vector(face_) : duplicate(like_);
  const Ref<Vec> out = duplicate(in);
  copy_entries(on_face(right_side), in);
  check(KSPSolve(solver_, in, out));
  // Incomplete factors may fail on so rough a matrix. Jacobi never does.
  if (whole_ && !(converged(solver_) && dot(in, out) >= 0)) {
    check(PCSetType(preconditioner_of(solver_), PCJACOBI));
    check(PCSetFailedReason(preconditioner_of(solver_), PC_NOERROR));
    check(KSPSolve(solver_, in, out));
  }
  return on_face(in_type_of(like_, out));
}

}  // namespace ivanov
