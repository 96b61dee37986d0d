// Geometric multigrid on a DMDA.
#include <vector>

#include "pde/uniform_grid.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// A grid of at most this many nodes is solved directly, on each rank.
constexpr double direct_limit = 3000;

bool can_halve(DM grid) {
  const UniformGrid geometry(grid);
  int can = 1;
  for (int axis = 0; axis < geometry.dimensions; ++axis) {
    if (geometry.nodes[axis] % 2 == 0 || geometry.nodes[axis] < 9 ||
        geometry.owned[axis] < 2 * geometry.stencil_width + 2)
      can = 0;
  }
  MPI_Allreduce(MPI_IN_PLACE, &can, 1, MPI_INT, MPI_MIN, comm_of(grid));
  return can;
}

void use_coarse_solver(PC preconditioner, DM grid) {
  const Node nodes = UniformGrid(grid).nodes;
  const bool small =
      static_cast<double>(nodes[0]) * static_cast<double>(nodes[1]) * static_cast<double>(nodes[2]) <=
      direct_limit;
  check(PCSetType(preconditioner, small ? PCREDUNDANT : PCGAMG));
}

}  // namespace

void use_multigrid(KSP ksp, DM grid) {
  const QuietErrors quiet;
  require(ksp, "use_multigrid needs a KSP");
  std::vector<Ref<Mat>> interpolations;
  Ref<DM> coarsest = grid;
  while (can_halve(coarsest)) {
    Ref<DM> coarser;
    check(DMCoarsen(coarsest, comm_of(grid), coarser.out()));
    check(DMCreateInterpolation(coarser, coarsest, interpolations.emplace_back().out(), nullptr));
    check(DMSetCoarseDM(coarsest, nullptr));  // Keeps the user's grid free of references to ours.
    coarsest = coarser;
  }
  PC multigrid = preconditioner_of(ksp);
  if (interpolations.empty()) return use_coarse_solver(multigrid, grid);

  const auto levels = static_cast<PetscInt>(interpolations.size()) + 1;
  check(PCSetType(multigrid, PCMG));
  check(PCMGSetLevels(multigrid, levels, nullptr));
  check(PCMGSetGalerkin(multigrid, PC_MG_GALERKIN_BOTH));
  // One sweep needs no eigenvalue estimates at each new point. PETSc transposes SOR only if symmetric.
  const bool symmetric = has_type(ksp, KSPCG);
  KSP solver = nullptr;
  for (PetscInt level = 1; level < levels; ++level) {
    check(PCMGSetInterpolation(multigrid, level, interpolations[levels - 1 - level]));
    check(PCMGGetSmoother(multigrid, level, &solver));
    check(KSPSetType(solver, KSPRICHARDSON));
    check(KSPSetTolerances(solver, 1e-30, 1e-300, 1e30, 1));
    check(PCSetType(preconditioner_of(solver), symmetric ? PCSOR : PCBJACOBI));
  }
  check(PCMGGetCoarseSolve(multigrid, &solver));
  use_coarse_solver(preconditioner_of(solver), coarsest);
}

}  // namespace ivanov
