/* A TAO program in C that links Ivanov. It recovers the spectrum x of a decay
 * y(t) = sum_j x_j exp(-t / T_j), a severely ill-posed problem. Try -tao_monitor and -tao_view. */
#include <ivanov/tao.h>

enum { TIMES = 60, RATES = 40 };

typedef struct {
  Mat kernel;
  Vec data;
} Decay;

static PetscErrorCode Residual(Tao tao, Vec x, Vec residual, void* context) {
  const Decay* decay = (const Decay*)context;
  (void)tao;
  PetscFunctionBeginUser;
  PetscCall(MatMult(decay->kernel, x, residual));
  PetscCall(VecAXPY(residual, -1, decay->data));
  PetscFunctionReturn(0);
}

/* The Jacobian is the kernel, which never changes. */
static PetscErrorCode Jacobian(Tao tao, Vec x, Mat jacobian, Mat preconditioner, void* context) {
  (void)tao, (void)x, (void)jacobian, (void)preconditioner, (void)context;
  return 0;
}

/* The true spectrum is one peak. The noise alternates in sign, with the given size. */
static PetscErrorCode CreateDecay(PetscReal noise, Decay* decay) {
  PetscInt first, last;
  PetscFunctionBeginUser;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, TIMES, RATES, NULL, &decay->kernel));
  PetscCall(MatCreateVecs(decay->kernel, NULL, &decay->data));
  PetscCall(MatGetOwnershipRange(decay->kernel, &first, &last));
  for (PetscInt i = first; i < last; ++i) {
    PetscReal datum = i % 2 ? noise : -noise;
    for (PetscInt j = 0; j < RATES; ++j) {
      const PetscReal entry = exp(-0.01 * pow(1.15, (double)i) / (0.01 * pow(1.23, (double)j)));
      datum += entry * exp(-pow(((double)j - 20) / 5, 2));
      PetscCall(MatSetValue(decay->kernel, i, j, entry, INSERT_VALUES));
    }
    PetscCall(VecSetValue(decay->data, i, datum, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(decay->kernel, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(decay->kernel, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(decay->data));
  PetscCall(VecAssemblyEnd(decay->data));
  PetscFunctionReturn(0);
}

int main(int argc, char** argv) {
  const PetscReal noise = 0.01;
  Decay decay;
  Vec x, residual;
  Tao tao;
  TaoConvergedReason reason;
  PetscReal misfit, rho, lambda;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(TaoIvanovRegister());
  PetscCall(CreateDecay(noise, &decay));
  PetscCall(MatCreateVecs(decay.kernel, &x, &residual));

  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetType(tao, TAOIVANOV));
  PetscCall(TaoSetSolution(tao, x));
  PetscCall(TaoSetResidualRoutine(tao, residual, Residual, &decay));
  PetscCall(TaoSetJacobianResidualRoutine(tao, decay.kernel, decay.kernel, Jacobian, &decay));
  PetscCall(TaoIvanovSetNoiseLevel(tao, TIMES * noise * noise / 2));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSolve(tao));

  PetscCall(TaoGetSolutionStatus(tao, NULL, &misfit, NULL, NULL, NULL, &reason));
  PetscCall(TaoIvanovGetSquaredRadius(tao, &rho));
  PetscCall(TaoIvanovGetMultiplier(tao, &lambda));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "misfit %.10g rho %.10g lambda %.10g\n", misfit, rho, lambda));

  PetscCall(TaoDestroy(&tao));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&residual));
  PetscCall(VecDestroy(&decay.data));
  PetscCall(MatDestroy(&decay.kernel));
  PetscCall(PetscFinalize());
  return reason > 0 ? 0 : 1;
}
