// A host that knows only PETSc. It solves on one half of its ranks while the other half waits, goes on
// with its own work, and finalises PETSc with a solver, a PDE model and their vectors still in scope.
#include <slepcsys.h>

#include "diffusion/experiment.hpp"

int main(int argc, char** argv) {
  PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
  int rank = 0;
  MPI_Comm half = MPI_COMM_NULL;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_split(PETSC_COMM_WORLD, rank % 2, 0, &half);

  ivanov::Solver solver;
  const auto [levels, noise_norm] = diffusion::make(half, {2, 8});
  const ivanov::Ref<Vec> x = ivanov::duplicate(levels[0].truth);
  solver.options.noise_norm = noise_norm;
  if (rank % 2 == 0 && !solver.solve(levels, x).converged) return 1;
  MPI_Barrier(PETSC_COMM_WORLD);

  PetscScalar total = 0;
  const ivanov::Ref<Vec> own = ivanov::make_vector(PETSC_COMM_WORLD, 5);
  PetscCall(VecSet(own, 1));
  PetscCall(VecSum(own, &total));
  if (total != 5.0 || PetscFinalizeCalled) return 1;
  PetscCall(PetscFinalize());
  return SlepcInitializeCalled ? 1 : 0;
}
