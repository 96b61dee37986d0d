#include "trs/eigensolver.hpp"

#include <string>

#include "petsc/complex.hpp"
#include "petsc/slepc.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

Ref<Mat> Eigensolver::guarded_shell(Vec like, const Product& product) {
  // After a failure the shell is the identity, on which any eigensolver soon ends.
  const Product guarded = [this, product](Vec in, Vec out) {
    error_.guard([&] {
      if (!has_imaginary_part(in)) return product(in, out);
      // On a complex PETSc, SLEPc's own random vectors are complex.
      check(VecCopy(in, out));
      on_both_parts(out, [&](Vec part) { product(copy_of(part), part); });
    });
    if (error_.held()) check(VecCopy(in, out));
  };
  Ref<Mat> shell = shell_matrix(like, like, guarded, guarded);
  check(MatSetOption(shell, MAT_SYMMETRIC, PETSC_TRUE));
  return shell;
}

Eigensolver::Eigensolver(Vec like, const Product& product) : matrix_(guarded_shell(like, product)) {
  ensure_slepc();
  check(EPSCreate(comm_of(like), eps_.out()));
  check(EPSSetOperators(eps_, matrix_, nullptr));
  check(EPSSetProblemType(eps_, EPS_HEP));
  check(EPSSetType(eps_, EPSKRYLOVSCHUR));
  check(EPSSetWhichEigenpairs(eps_, EPS_SMALLEST_REAL));
  DS dense = nullptr;
  check(EPSGetDS(eps_, &dense));
  check(DSSetParallel(dense, DS_PARALLEL_SYNCHRONIZED));
  const auto stop = [](EPS eps, PetscInt iterations, PetscInt most, PetscInt converged, PetscInt wanted,
                       EPSConvergedReason* reason, void* context) {
    auto* self = static_cast<Eigensolver*>(context);
    const bool over = self->error_.held() || self->give_up();
    return EPSStoppingBasic(eps, iterations, over ? 0 : most, converged, wanted, reason, nullptr);
  };
  check(EPSSetStoppingTestFunction(eps_, stop, this, nullptr));
}

void Eigensolver::set_metric(Vec like, const Product& apply, const Product& solve) {
  check(EPSSetOperators(eps_, matrix_, guarded_shell(like, apply)));
  check(EPSSetProblemType(eps_, EPS_GHEP));
  check(EPSSetPurify(eps_, PETSC_FALSE));
  ST transform = nullptr;
  KSP solver = nullptr;
  PC inverse = nullptr;
  check(EPSGetST(eps_, &transform));
  check(STSetPreconditionerMat(transform, guarded_shell(like, solve)));
  check(STGetKSP(transform, &solver));
  check(KSPSetType(solver, KSPPREONLY));
  check(KSPGetPC(solver, &inverse));
  check(PCSetType(inverse, PCMAT));
}

void Eigensolver::read_options(const std::string& prefix) {
  prefix_ = prefix + "ivanov_";
  check(EPSSetOptionsPrefix(eps_, prefix_.c_str()));
  try {
    check(EPSSetFromOptions(eps_));
  } catch (const Error& error) {
    throw InputError(text("a bad -", prefix_, "eps_* option: ", error.what()));
  }
  EPSWhich which = EPS_SMALLEST_REAL;
  check(EPSGetWhichEigenpairs(eps_, &which));
  require(which == EPS_SMALLEST_REAL, "the -", prefix_,
          "eps_* options may not choose the eigenvalue: the method needs the smallest");
}

void Eigensolver::solve(Vec start) {
  ++solves_;
  check(EPSSetInitialSpace(eps_, 1, &start));
  bool set_up = false;
  try {
    check(EPSSetUp(eps_));
    set_up = true;
    check(EPSSolve(eps_));
  } catch (const CodedError& error) {
    error_.rethrow();
    EPSType type = nullptr;
    check(EPSGetType(eps_, &type));
    if (error.code == PETSC_ERR_SUP || (!set_up && error.code != PETSC_ERR_MEM)) {
      throw InputError(text("the eigensolver ", type, " cannot run with these -", prefix_,
                            "eps_* options on D(t), which offers only products; it says: ", error.what()));
    }
    throw CodedError(text("the eigensolver ", type, " failed: ", error.what()), error.code);
  }
  error_.rethrow();
}

}  // namespace ivanov
