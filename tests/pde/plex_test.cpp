// A state equation on a DMPlex, whose global vectors leave the constrained points out.
#include <petscdmplex.h>

#include <cmath>
#include <vector>

#include "support/support.hpp"

namespace {
using namespace support;

constexpr int cells = 24;

/// The unit interval, distributed, with a value at each vertex but the two ends.
Ref<DM> interval() {
  const bool root = rank() == 0;
  std::vector<PetscInt> ends;
  std::vector<double> places;
  for (PetscInt i = 0; i <= cells; ++i) places.push_back(std::pow(1.0 * i / cells, 1.3));
  for (PetscInt i = 0; i < cells; ++i) ends.insert(ends.end(), {i, i + 1});
  Ref<DM> serial;
  Ref<DM> mesh;
  check(DMPlexCreateFromCellListPetsc(PETSC_COMM_WORLD, 1, root ? cells : 0, root ? cells + 1 : 0, 2,
                                      PETSC_FALSE, ends.data(), 1, places.data(), serial.out()));
  check(DMCreateLabel(serial, "ends"));
  for (const PetscInt vertex : {cells, 2 * cells}) {
    if (root) check(DMSetLabelValue(serial, "ends", vertex, 1));
  }
  // Debian's PETSc with 64-bit indices crashes in its default partitioner.
  PetscPartitioner partitioner = nullptr;
  check(DMPlexGetPartitioner(serial, &partitioner));
  check(PetscPartitionerSetType(partitioner, PETSCPARTITIONERSIMPLE));
  check(DMPlexDistribute(serial, 0, nullptr, mesh.out()));
  if (!mesh) mesh = serial;

  IS held = nullptr;
  check(DMGetStratumIS(mesh, "ends", 1, &held));
  if (!held) check(ISCreateStride(PETSC_COMM_SELF, 0, 0, 1, &held));
  const PetscInt components = 1, values[] = {1, 0}, field = 0;
  PetscSection section = nullptr;
  check(DMSetNumFields(mesh, 1));
  check(
      DMPlexCreateSection(mesh, nullptr, &components, values, 1, &field, nullptr, &held, nullptr, &section));
  check(DMSetLocalSection(mesh, section));
  check(PetscSectionDestroy(&section));
  check(ISDestroy(&held));
  return mesh;
}

TEST(Plex, ItsVectorsAndMatricesServeAsTheyAre) {
  // -u'' + exp(x) u = 50 with linear elements and a lumped mass.
  const Ref<DM> mesh = interval();
  Ref<Mat> stiffness, mass;
  check(DMCreateMatrix(mesh, stiffness.out()));
  check(DMCreateMatrix(mesh, mass.out()));
  PetscInt first = 0, last = 0;
  check(DMPlexGetHeightStratum(mesh, 0, &first, &last));
  for (PetscInt cell = first; cell < last; ++cell) {
    double h = 0;
    check(DMPlexComputeCellGeometryFVM(mesh, cell, &h, nullptr, nullptr));
    const PetscScalar springs[] = {1 / h, -1 / h, -1 / h, 1 / h}, lumps[] = {h / 2, 0, 0, h / 2};
    check(DMPlexMatSetClosure(mesh, nullptr, nullptr, stiffness, cell, springs, ADD_VALUES));
    check(DMPlexMatSetClosure(mesh, nullptr, nullptr, mass, cell, lumps, ADD_VALUES));
  }
  assemble(stiffness);
  assemble(mass);
  Ref<Vec> x;
  check(DMCreateGlobalVector(mesh, x.out()));
  const Ref<Vec> lumped = duplicate(x), reaction = duplicate(x);
  check(MatGetDiagonal(mass, lumped));
  const auto reaction_at = [=](const PdePoint& at) {
    check(VecCopy(at.x, reaction));
    check(VecExp(reaction));
    check(VecPointwiseMult(reaction, reaction, lumped));
    return reaction.get();
  };

  Pde pde;
  pde.linear = pde.symmetric = true;
  pde.observation = mass;
  check(DMCreateMatrix(mesh, pde.matrix.out()));
  pde.residual = [=](const PdePoint& at, Vec c) {
    check(VecPointwiseMult(c, reaction_at(at), at.u));
    check(MatMultAdd(stiffness, at.u, c, c));
    check(VecAXPY(c, -50, lumped));
  };
  pde.state_jacobian = [=](const PdePoint& at, Mat matrix) {
    check(MatCopy(stiffness, matrix, SAME_NONZERO_PATTERN));
    check(MatDiagonalSet(matrix, reaction_at(at), ADD_VALUES));
  };
  pde.parameter_product = pde.parameter_transpose = [=](const PdePoint& at, Vec in, Vec out) {
    check(VecPointwiseMult(out, reaction_at(at), at.u));
    check(VecPointwiseMult(out, out, in));
  };
  Problem problem;
  problem.model = pde_model(pde);
  problem.metric.matrix = stiffness;
  problem.data = data_vector(pde);
  // The truth solves -x'' = 8, so it is 4 s (1 - s) at the vertices.
  problem.truth = duplicate(x);
  Ref<KSP> solver;
  check(KSPCreate(PETSC_COMM_WORLD, solver.out()));
  check(KSPSetOperators(solver, stiffness, stiffness));
  check(KSPSolve(solver, lumped, problem.truth));
  check(VecScale(problem.truth, 8));
  ASSERT_TRUE(problem.model.evaluate(problem.truth, problem.data));

  const Summary summary = solve(problem, x, "-ivanov_noise_relative 1e-5 -ivanov_check_derivatives");
  EXPECT_TRUE(in_window(summary));
  EXPECT_LT(*summary.relative_error, 0.02);
  // The integral of x'^2 for the truth.
  EXPECT_NEAR(*summary.rho, 16.0 / 3, 0.3);
}

}  // namespace
