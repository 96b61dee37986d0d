#include "tao/ball.hpp"

#include <string>

#include "io/input.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

template <class Handle>
Handle composed(Tao tao, const char* name, PetscClassId expected, const char* kind) {
  PetscObject found = nullptr;
  check(PetscObjectQuery(object(tao), name, &found));
  PetscClassId id = expected;
  if (found) check(PetscObjectGetClassId(found, &id));
  require(id == expected, "the object that is composed on the Tao as ", name, " must be a ", kind);
  return reinterpret_cast<Handle>(found);
}

/// P, which takes a vector like x to a file's order and PETSc's default split.
Ref<Mat> to_file_order(Vec x) {
  const Ref<Vec> places = duplicate(x);
  fill_in_natural_order(places, [](Vec natural) {
    const WriteView entries(natural);
    for (PetscInt i = 0; i < entries.size(); ++i) entries[i] = static_cast<double>(entries.first() + i);
  });
  Ref<Mat> matrix;
  check(MatCreateAIJ(comm_of(x), PETSC_DECIDE, local_size(x), size(x), size(x), 1, nullptr, 1, nullptr,
                     matrix.out()));
  const ReadView place(places);
  for (PetscInt i = 0; i < place.size(); ++i)
    check(MatSetValue(matrix, static_cast<PetscInt>(place[i]), place.first() + i, 1, INSERT_VALUES));
  assemble(matrix);
  return matrix;
}

Ref<Vec> read_prior(const std::string& name, Vec x) {
  Ref<Vec> prior = duplicate(x);
  if (const auto constant = to_number(name)) {
    check(VecSet(prior, *constant));
    return prior;
  }
  Input input(comm_of(x), name, {{}, false, size(x)});
  const Ref<Vec> stored = to_vector(input);
  require(size(stored) == size(x), "the prior ", name, " has ", size(stored), " entries, but x has ",
          size(x));
  const Ref<Vec> ordered = make_local_vector(comm_of(x), local_size(x));
  check(MatMultTranspose(to_file_order(x), stored, ordered));
  copy_entries(ordered, prior);
  return prior;
}

Ref<Mat> read_metric(const std::string& name, Vec x) {
  Input input(comm_of(x), name, {{}, true, size(x), true});
  const Ref<Mat> stored = to_matrix(input);
  PetscInt rows = 0;
  PetscInt columns = 0;
  check(MatGetSize(stored, &rows, &columns));
  require(rows == size(x) && columns == rows, "the metric ", name, " is ", rows, " x ", columns,
          ", but x has ", size(x), " entries");
  remove_rounding_asymmetry(stored);
  Ref<Mat> sparse;
  Ref<Mat> metric;
  check(MatConvert(stored, MATAIJ, MAT_INITIAL_MATRIX, sparse.out()));
  check(MatPtAP(sparse, to_file_order(x), MAT_INITIAL_MATRIX, 1, metric.out()));
  return metric;
}

}  // namespace

void BallFiles::read_options(const std::string& prefix) {
  prior = find_text("-" + prefix + "ivanov_prior").value_or(prior);
  metric = find_text("-" + prefix + "ivanov_metric").value_or(metric);
}

void take_ball(Tao tao, const BallFiles& files, Vec x, Problem& problem) {
  // A copy, as a program may well compose the vector that it also solves in.
  if (Vec prior = composed<Vec>(tao, "ivanov_prior", VEC_CLASSID, "Vec")) problem.prior = copy_of(prior);
  if (Mat matrix = composed<Mat>(tao, "ivanov_metric", MAT_CLASSID, "Mat")) problem.metric = {matrix};
  if (KSP solver = composed<KSP>(tao, "ivanov_metric_solver", KSP_CLASSID, "KSP"))
    problem.metric.solver = solver;
  if (!files.prior.empty()) problem.prior = read_prior(files.prior, x);
  if (!files.metric.empty()) problem.metric = {read_metric(files.metric, x)};
}

}  // namespace ivanov
