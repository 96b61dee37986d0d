"""The problem of decay.c in petsc4py. Nothing here knows Ivanov: options alone choose it.

    python3 decay.py -dll_append build/lib/libivanov.so -tao_type ivanov -ivanov_delta 0.003
"""
import sys
from typing import Any

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402  (PETSc must get the command line first)


def main() -> int:
    times = 0.01 * 1.15 ** np.arange(60)
    constants = 0.01 * 1.23 ** np.arange(40)
    spectrum = np.exp(-(((np.arange(40) - 20) / 5) ** 2))

    kernel = PETSc.Mat().createDense((len(times), len(constants)))
    kernel.setUp()
    rows = np.arange(*kernel.getOwnershipRange(), dtype=PETSc.IntType)
    entries = np.exp(-times[rows, None] / constants)
    kernel.setValues(rows, range(len(constants)), entries)
    kernel.assemble()
    x, data = kernel.createVecs()
    data.setArray(entries @ spectrum + np.where(rows % 2, 0.01, -0.01))

    def residual(tao: Any, point: Any, out: Any) -> None:
        kernel.mult(point, out)
        out.axpy(-1, data)

    def jacobian(tao: Any, point: Any, matrix: Any, preconditioner: Any) -> None:
        """The Jacobian is the kernel, which never changes."""

    tao = PETSc.TAO().create()
    tao.setResidual(residual, data.duplicate())
    tao.setJacobianResidual(jacobian, kernel, kernel)
    tao.setFromOptions()
    tao.solve(x)
    PETSc.Sys.Print(f"misfit {tao.getObjectiveValue():.10g} rho {x.norm() ** 2:.10g}")
    return 0 if tao.getConvergedReason() > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
