#include "ball/fields.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "ball/free_directions.hpp"
#include "ball/inner_product.hpp"
#include "ball/regulariser.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// Its rows pick these of this rank's entries of `whole`, counted from its first.
Ref<Mat> picking(const std::vector<PetscInt>& entries, Vec whole) {
  const ReadView own(whole);
  Ref<Mat> matrix;
  check(MatCreateAIJ(comm_of(whole), static_cast<PetscInt>(entries.size()), own.size(), PETSC_DETERMINE,
                     PETSC_DETERMINE, 1, nullptr, 0, nullptr, matrix.out()));
  PetscInt row = 0;
  check(MatGetOwnershipRange(matrix, &row, nullptr));
  for (const PetscInt entry : entries)
    check(MatSetValue(matrix, row++, own.first() + entry, 1, INSERT_VALUES));
  assemble(matrix);
  return matrix;
}

/// Adds factor left^T matrix right.
void add_placed(Ref<Mat>& sum, double factor, Mat left, Mat matrix, Mat right) {
  Ref<Mat> spread;
  Ref<Mat> placed;
  check(MatTranspose(left, MAT_INITIAL_MATRIX, spread.out()));
  const double fill = 1;
  check(MatMatMatMult(spread, sparse_copy(matrix), right, MAT_INITIAL_MATRIX, fill, placed.out()));
  check(MatProductClear(placed));
  check(MatScale(placed, factor));
  if (sum) check(MatAXPY(placed, 1, sum, DIFFERENT_NONZERO_PATTERN));
  sum = placed;
}

/// One field, and the way from its own vectors to those like x.
struct Part {
  Part(const Field& field, Vec whole) {
    std::vector<PetscInt> entries;
    const ReadView mask(field.mask);
    for (PetscInt i = 0; i < mask.size(); ++i) {
      if (mask[i] != 0) entries.push_back(i);
    }
    picker = picking(entries, whole);
    like = range_vector(picker);
    require(size(like) > 0, "it has no entries");
  }

  Ref<Vec> picked(Vec whole) const {
    Ref<Vec> part = duplicate(like);
    check(MatMult(picker, in_type_of(domain_vector(picker), whole), part));
    return part;
  }
  Ref<Vec> spread(Vec part, Vec whole) const {
    const Ref<Vec> plain = domain_vector(picker);
    check(MatMultTranspose(picker, part, plain));
    return in_type_of(whole, plain);
  }

  Ref<Mat> picker;
  Ref<Vec> like;
  std::shared_ptr<InnerProduct> metric;
  double factor = 1;  ///< On the metric.
  Differences terms;
};

void take_metric(const Field& field, Part& part, JoinedFields& joined, const std::string& prefix,
                 double bytes) {
  require(!field.metric.family, "its length cannot be learned beside other fields: give a number");
  require(field.differences.components.empty() && !field.differences.weights,
          "differences need the ball tv or l1");
  part.metric = std::make_shared<InnerProduct>(field.metric, part.like, prefix, bytes);
  const Ref<Vec> ones = ones_like(part.like);
  const Ref<Mat> entries = field.metric.matrix ? entries_of(field.metric.matrix) : diagonal_matrix(ones);
  require(entries, "its metric must be assembled, or come from mesh_metric or grid_metric");
  const double volume = part.metric->null_space().empty() ? part.metric->squared_norm(ones) : 1;
  part.factor = 1 / (volume * field.scale * field.scale);
  add_placed(joined.metric.matrix, part.factor, part.picker, entries, part.picker);
}

/// Returns the field's null space.
Block take_terms(const Field& field, Part& part) {
  require(!field.metric.matrix, "the balls tv and l1 take the place of a metric");
  require(field.ball == BallType::l1 || !field.differences.components.empty(),
          "the ball tv needs its differences");
  require(field.length > 0 && field.length < infinity, "its length is ", field.length, ": must be positive");
  const Regulariser own(field.differences, nullptr, part.like, infinity, "");
  part.terms = field.differences;
  std::vector<Ref<Mat>>& components = part.terms.components;
  require(std::all_of(components.begin(), components.end(), is_assembled),
          "its differences must be assembled");
  part.factor = (components.empty() ? 1 : field.length) / field.scale;
  if (components.empty()) components = {diagonal_matrix(ones_like(part.like))};
  if (!part.terms.weights) part.terms.weights = ones_like(range_vector(components[0]));
  return columns_of(own.null_space(), part.like, "the field");
}

// Each rank's terms of one field follow its terms of the last.
Differences stacked(const std::vector<Part>& parts, MPI_Comm comm) {
  PetscInt rows = 0;
  std::size_t count = 0;
  for (const Part& part : parts) {
    rows += part.terms.weights ? local_size(part.terms.weights) : 0;
    count = std::max(count, part.terms.components.size());
  }
  if (count == 0) return {};
  Differences all{std::vector<Ref<Mat>>(count), make_local_vector(comm, rows)};
  PetscInt first = 0;
  for (const Part& part : parts) {
    const Differences& own = part.terms;
    if (!own.weights) continue;
    std::vector<PetscInt> places(local_size(own.weights));
    for (PetscInt& place : places) place = first++;
    const Ref<Mat> picker = picking(places, all.weights);
    check(MatMultTransposeAdd(picker, scaled(1 / sum(own.weights), own.weights), all.weights, all.weights));
    for (std::size_t a = 0; a < own.components.size(); ++a)
      add_placed(all.components[a], part.factor, picker, own.components[a], part.picker);
  }
  return all;
}

void give_solver(Metric& metric, const std::vector<Part>& parts, Vec like, const std::string& prefix) {
  const auto each_field = [parts](const std::function<Ref<Vec>(const Part&, Vec)>& apply) -> Product {
    return [parts, apply](Vec in, Vec out) {
      check(VecZeroEntries(out));
      for (const Part& part : parts) check(VecAXPY(out, 1, part.spread(apply(part, part.picked(in)), out)));
    };
  };
  // Its own prefix keeps the options for the fields' solvers from replacing this one.
  metric.solver = conjugate_gradients(metric.matrix, 0);
  check(KSPSetType(metric.solver, KSPPREONLY));
  check(KSPSetOptionsPrefix(metric.solver, (prefix + "ivanov_fields_").c_str()));
  precondition_by(metric.solver, like, each_field([asker = metric.solver.get()](const Part& part, Vec in) {
                    return scaled(1 / part.factor, part.metric->solved(in, tolerance_of(asker)));
                  }));
}

}  // namespace

BallType ball_of(const std::vector<Field>& fields) {
  const auto sharp = std::find_if(fields.begin(), fields.end(),
                                  [](const Field& each) { return each.ball != BallType::quadratic; });
  return sharp == fields.end() ? BallType::quadratic : sharp->ball;
}

JoinedFields join_fields(const std::vector<Field>& fields, Vec like, const std::string& prefix,
                         double bytes) {
  JoinedFields joined{{}, {}, duplicate(like)};
  const Ref<Vec> claims = duplicate(like);
  std::set<std::string> names;
  std::vector<Part> parts;
  std::vector<Ref<Vec>> free;
  for (const Field& field : fields) {
    require(!field.name.empty() && names.insert(field.name).second, "each field needs a name of its own");
    try {
      require(field.mask, "it needs a mask");
      require_same_layout(field.mask, "its mask", like, "x");
      require(field.scale > 0 && field.scale < infinity, "its scale is ", field.scale, ": must be positive");
      Part& part = parts.emplace_back(field, like);
      if (field.ball == BallType::quadratic)
        take_metric(field, part, joined, prefix, bytes / static_cast<double>(fields.size()));
      const Block columns = part.metric ? part.metric->null_space().columns() : take_terms(field, part);
      for (Index j = 0; j < columns.count(); ++j) free.push_back(part.spread(columns.vector(j), like));
      const Ref<Vec> own = part.spread(ones_like(part.like), like);
      check(VecAXPY(claims, 1, own));
      check(VecAXPY(joined.scales, field.scale, own));
    } catch (const InputError& error) {
      throw InputError(text("the field ", field.name, ": ", error.what()));
    }
  }
  require_entries(claims, "the number of fields that hold an entry of x", "one",
                  [](double count) { return count == 1; });
  joined.differences = stacked(parts, comm_of(like));
  const bool sharp = !joined.differences.components.empty();
  set_null_space(sharp ? joined.differences.components[0] : joined.metric.matrix, free);
  if (!sharp) give_solver(joined.metric, parts, like, prefix);
  return joined;
}

}  // namespace ivanov
