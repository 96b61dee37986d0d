#include "ball/sparse_solver.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "petsc/complex.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A solve by multigrid takes as long as this many operations of a factorisation, for each entry of the
/// matrix.
constexpr double multigrid_work = 1.2e4;
/// Its hierarchy takes this many bytes for each.
constexpr double multigrid_bytes = 60;
/// It is built in the time of this many cycles.
constexpr double multigrid_setup = 30;
/// Dense blocks speed up a factorisation only where its separators are wider than this.
constexpr double least_supernode = 200;

/// The widest level of a breadth-first search over this rank's rows. Each level separates the graph, and the
/// cost of nested dissection is that of a dense matrix on such a separator.
double separator_size(Mat matrix) {
  PetscInt first = 0;
  PetscInt last = 0;
  check(MatGetOwnershipRange(matrix, &first, &last));
  std::vector<bool> seen(last - first);
  std::size_t widest = 0;
  for (PetscInt start = first; start < last; ++start) {
    if (seen[start - first]) continue;
    seen[start - first] = true;
    for (std::vector<PetscInt> level = {start}, next; !level.empty(); level.swap(next), next.clear()) {
      widest = std::max(widest, level.size());
      for (const PetscInt row : level) {
        PetscInt count = 0;
        const PetscInt* columns = nullptr;
        check(MatGetRow(matrix, row, &count, &columns, nullptr));
        for (const PetscInt* column = columns; column < columns + count; ++column) {
          if (*column < first || *column >= last || seen[*column - first]) continue;
          seen[*column - first] = true;
          next.push_back(*column);
        }
        check(MatRestoreRow(matrix, row, &count, &columns, nullptr));
      }
    }
  }
  return static_cast<double>(widest);
}

MatSolverType cholesky_package(Mat matrix, double separator) {
  // On a complex PETSc, CHOLMOD wants a flag on the matrix that MUMPS refuses.
  const MatSolverType supernodal = complex_build ? MATSOLVERMUMPS : MATSOLVERCHOLMOD;
  const MatSolverType first = separator <= least_supernode ? MATSOLVERPETSC : supernodal;
  for (MatSolverType package : {first, MATSOLVERMUMPS, MATSOLVERPETSC}) {
    PetscBool available = PETSC_FALSE;
    check(MatGetFactorAvailable(matrix, package, MAT_FACTOR_CHOLESKY, &available));
    if (available) return package;
  }
  return nullptr;
}

/// These are the counts for a grid in three dimensions, or at most those of a dense matrix.
FactorCost factor_cost(double separator, double order, double nonzeros) {
  return {std::min(30 * separator * separator * separator, order * order * order / 3),
          std::min(15 * separator * separator + 8 * nonzeros, order * order / 2)};
}

}  // namespace

FactorCost local_factor_cost(Mat matrix) {
  MatInfo info;
  PetscInt rows = 0;
  check(MatGetInfo(matrix, MAT_LOCAL, &info));
  check(MatGetLocalSize(matrix, &rows, nullptr));
  return factor_cost(separator_size(matrix), static_cast<double>(rows), info.nz_used);
}

SolverCost choose_preconditioner(KSP solver, Mat matrix, double solves, double bytes) {
  MPI_Comm comm = comm_of(matrix);
  const double ranks = ranks_in(comm);
  const double nonzeros = nonzeros_of(matrix);
  PetscInt rows = 0;
  check(MatGetSize(matrix, &rows, nullptr));
  double separator = separator_size(matrix);
  MPI_Allreduce(MPI_IN_PLACE, &separator, 1, MPI_DOUBLE, MPI_MAX, comm);
  separator = agreed(comm, separator * std::cbrt(ranks * ranks));
  const auto [work, entries] = factor_cost(separator, static_cast<double>(rows), nonzeros);

  PC preconditioner = preconditioner_of(solver);
  const double factor_bytes = 1.5 * sizeof(double) * entries / ranks;
  MatSolverType package = cholesky_package(matrix, separator);
  if (package && work <= solves * multigrid_work * nonzeros && factor_bytes <= bytes) {
    check(PCSetType(preconditioner, PCCHOLESKY));
    check(PCFactorSetMatSolverType(preconditioner, package));
    if (std::string(package) == MATSOLVERPETSC)
      check(PCFactorSetMatOrderingType(preconditioner, MATORDERINGND));
    check(PCFactorSetZeroPivot(preconditioner, 1e-300));
    return {factor_bytes, std::min(separator / 4, multigrid_setup)};
  }
  if (const double hierarchy_bytes = multigrid_bytes * nonzeros / ranks; hierarchy_bytes <= bytes) {
    use_algebraic_multigrid(solver);
    return {hierarchy_bytes, multigrid_setup};
  }
  check(PCSetType(preconditioner, PCBJACOBI));
  return {};
}

void use_incomplete_factors(KSP solver, Mat matrix, double bytes) {
  // In the plane, each level of fill adds about two entries to a row. In space, it about doubles them.
  constexpr PetscInt planar_levels = 10;
  constexpr PetscInt spatial_levels = 2;
  constexpr double bytes_of_a_row = 400;
  constexpr PetscInt overlap = 4;
  PetscInt rows = 0;
  check(MatGetLocalSize(matrix, &rows, nullptr));
  const bool planar = std::pow(separator_size(matrix), 2) <= 6.0 * static_cast<double>(rows);
  const auto configure = [&](PC factors) {
    check(PCSetType(factors, PCICC));
    check(PCFactorSetLevels(factors, bytes_of_a_row * static_cast<double>(rows) > bytes ? 0
                                     : planar                                           ? planar_levels
                                                                                        : spatial_levels));
    check(PCFactorSetMatOrderingType(factors, MATORDERINGRCM));
    check(PCFactorSetZeroPivot(factors, 1e-300));
  };
  PC preconditioner = preconditioner_of(solver);
  if (ranks_in(comm_of(matrix)) == 1) {
    configure(preconditioner);
  } else {
    check(PCSetType(preconditioner, PCASM));
    check(PCASMSetType(preconditioner, PC_ASM_BASIC));
    check(PCASMSetOverlap(preconditioner, overlap));
  }
  check(KSPSetFromOptions(solver));
  check(KSPSetUp(solver));
  if (!has_type(preconditioner, PCASM)) return;
  KSP* blocks = nullptr;
  PetscInt count = 0;
  check(PCASMGetSubKSP(preconditioner, &count, nullptr, &blocks));
  for (PetscInt i = 0; i < count; ++i) {
    configure(preconditioner_of(blocks[i]));
    check(KSPSetFromOptions(blocks[i]));
  }
}

void use_pivoted_factors(KSP solver, Mat matrix, bool symmetric) {
  PC factors = preconditioner_of(solver);
  check(PCSetType(factors, PCLU));
  for (MatSolverType package : {MATSOLVERMUMPS, MATSOLVERUMFPACK, MATSOLVERSUPERLU_DIST}) {
    PetscBool available = PETSC_FALSE;
    check(MatGetFactorAvailable(matrix, package, MAT_FACTOR_LU, &available));
    if (available && symmetric && std::string(package) == MATSOLVERMUMPS)
      check(PCSetType(factors, PCCHOLESKY));
    if (available) return check(PCFactorSetMatSolverType(factors, package));
  }
}

void use_algebraic_multigrid(KSP solver) {
  // Stretched cells and unequal lengths leave such couplings, which must not aggregate.
  PetscReal weak_coupling = 0.02;
  PC multigrid = preconditioner_of(solver);
  check(PCSetType(multigrid, PCGAMG));
  check(PCGAMGSetThreshold(multigrid, &weak_coupling, 1));
}

}  // namespace ivanov
