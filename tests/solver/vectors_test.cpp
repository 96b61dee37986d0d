// Vectors as hosts make them: nested, and ghosted.
#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "support/support.hpp"

namespace {
using namespace support;

/// A VecNest with the entries, and the split between ranks, of a plain vector.
Ref<Vec> nested(Vec plain) {
  const ReadView entries(plain);
  std::array<Ref<Vec>, 2> parts;
  const PetscInt first = entries.size() / 3;
  check(VecCreateMPI(PETSC_COMM_WORLD, first, PETSC_DETERMINE, parts[0].out()));
  check(VecCreateMPI(PETSC_COMM_WORLD, entries.size() - first, PETSC_DETERMINE, parts[1].out()));
  std::copy(entries.begin(), entries.begin() + first, WriteView(parts[0]).begin());
  std::copy(entries.begin() + first, entries.end(), WriteView(parts[1]).begin());
  std::array<Vec, 2> raw = {parts[0], parts[1]};
  Ref<Vec> nest;
  check(VecCreateNest(PETSC_COMM_WORLD, 2, nullptr, raw.data(), nest.out()));
  return nest;
}

bool is_nest(Vec vector) {
  PetscBool same = PETSC_FALSE;
  check(PetscObjectTypeCompare(reinterpret_cast<PetscObject>(vector), VECNEST, &same));
  return same;
}

TEST(Vectors, ANestGivesThePlainAnswer) {
  const Folder folder;
  Blur blur;
  blur.problem.prior = vec(Values(40, 0.3));
  blur.problem.metric.matrix = mat(table(40, 40, [](double i, double j) {
    return i == j ? 3 : std::abs(i - j) == 1 ? -1 : 0;
  }));
  Problem problem = blur.problem;
  problem.data = nested(blur.problem.data);
  problem.model = small_model([&](const Values& x) { return times(blur.matrix, x); },
                              [&](const Values&) { return blur.matrix; });
  problem.model.evaluate = [evaluate = problem.model.evaluate](Vec x, Vec y) {
    EXPECT_TRUE(is_nest(x) && is_nest(y));
    return evaluate(x, y);
  };
  for (const std::string& options :
       {std::string("-ivanov_check_derivatives"), std::string("-ivanov_rho 20 -ivanov_trs_type classic"),
        std::string("-ivanov_rho 20 -ivanov_certify -ivanov_cache_size 16"),
        std::string("-ivanov_estimate_noise"), "-ivanov_checkpoint " + folder / "c.h5",
        "-ivanov_resume " + folder / "c.h5"}) {
    const Ref<Vec> x = nested(blur.x);
    const Summary summary = solve(problem, x, options);
    ASSERT_TRUE(summary.converged) << options;
    ASSERT_TRUE(solve(blur.problem, blur.x, "-ivanov_rho " + std::to_string(*summary.rho)).converged);
    EXPECT_LT(distance(gathered(x), gathered(blur.x)), 1e-2) << options;
    write_vector(folder / "x.npy", x);
    EXPECT_EQ(gathered(read_vector(PETSC_COMM_WORLD, folder / "x.npy")), gathered(x));
  }
}

TEST(Vectors, ANestMayHaveAMetricOfBlocks) {
  Blur blur;
  const Ref<Vec> x = nested(blur.x);
  const Ref<Vec> weights = duplicate(x);
  std::array<Ref<Mat>, 2> blocks;
  for (int i = 0; i < 2; ++i) {
    Vec part = nullptr;
    check(VecNestGetSubVec(weights, i, &part));
    check(VecSet(part, 1 + 8 * i));
    const PetscInt rows = ReadView(part).size();
    check(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 1, nullptr, 0, nullptr,
                       blocks[i].out()));
    for (PetscInt row = ReadView(part).first(), left = rows; left > 0; ++row, --left)
      check(MatSetValue(blocks[i], row, row, 1 + 8 * i, INSERT_VALUES));
    assemble(blocks[i]);
  }
  Problem problem = blur.problem;
  problem.model = small_model([&](const Values& at) { return times(blur.matrix, at); },
                              [&](const Values&) { return blur.matrix; });
  std::array<Mat, 4> raw = {blocks[0], nullptr, nullptr, blocks[1]};
  check(MatCreateNest(PETSC_COMM_WORLD, 2, nullptr, 2, nullptr, raw.data(), problem.metric.matrix.out()));
  blur.problem.metric.matrix = mat(diagonal(gathered(weights)));
  const std::string options = "-ivanov_rho 20 -ivanov_rtol 1e-8";
  ASSERT_TRUE(solve(problem, x, options).converged);
  ASSERT_TRUE(solve(blur.problem, blur.x, options).converged);
  EXPECT_LT(distance(gathered(x), gathered(blur.x)), 1e-6);
}

/// Whether the vector's one ghost, the first entry of the next rank, is up to date.
bool has_fresh_ghost(Vec vector) {
  const Values all = gathered(vector);
  PetscInt end = 0;
  check(VecGetOwnershipRange(vector, nullptr, &end));
  Vec local = nullptr;
  check(VecGhostGetLocalForm(vector, &local));
  const double ghost = *(ReadView(local).end() - 1);
  check(VecGhostRestoreLocalForm(vector, &local));
  return ghost == all[end % all.size()];
}

TEST(Vectors, GhostsAreFreshInCallbacksAndOnReturn) {
  Blur blur;
  PetscInt first = 0, end = 0;
  check(VecGetOwnershipRange(blur.x, &first, &end));
  const PetscInt ghost = end % 40;
  Ref<Vec> x;
  check(VecCreateGhost(PETSC_COMM_WORLD, end - first, 40, 1, &ghost, x.out()));
  int stale = 0;
  const auto look = [&](Vec vector) { stale += has_fresh_ghost(vector) ? 0 : 1; };
  const Model plain = small_model([&](const Values& at) { return times(blur.matrix, at); },
                                  [&](const Values&) { return blur.matrix; });
  Model& model = blur.problem.model = plain;
  model.evaluate = [&](Vec at, Vec y) { return look(at), plain.evaluate(at, y); };
  model.product = [&](Vec at, Vec v, Vec out) { look(at), look(v), plain.product(at, v, out); };
  model.second_order = [&](Vec at, Vec v, Vec, Vec out) { look(at), look(v), check(VecZeroEntries(out)); };
  blur.problem.metric.matrix = shell_matrix(x, x, [](Vec in, Vec out) { check(VecCopy(in, out)); });
  Solver solver;
  solver.options.check_derivatives = true;
  solver.on_step = [&](const Step&, Vec at) { return look(at), true; };
  EXPECT_TRUE(in_window(solver.solve(blur.problem, x)));
  look(x);
  EXPECT_EQ(stale, 0);
}

}  // namespace
