"""Finds both Lame fields of a block of tissue, from its whole displacement under three loads.

    mpirun -n 2 python elastography.py [CELLS]
"""
import sys
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from ivanov import fenicsx
from mpi4py import MPI

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 32
block = mesh.create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.full(2, 0.04)], [cells, cells])
V, Q = fem.functionspace(block, ("Lagrange", 1, (2,))), fem.functionspace(block, ("Lagrange", 1))
u, v, mu, lam = fem.Function(V), ufl.TestFunction(V), fem.Function(Q), fem.Function(Q)
stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(2)
residual = ufl.inner(stress, ufl.grad(v)) * ufl.dx

# The block floats, and each load is a uniform stress on its sides, in Pa.
stresses = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
loads = [fem.Constant(block, 100.0 * each) for each in stresses]
sources = [ufl.inner(load * ufl.FacetNormal(block), v) * ufl.ds for load in loads]
equation = fenicsx.Equation(residual, u, {"mu": mu, "lambda": lam}, sources=sources, sensors=V, nullspace="rigid")


def lump(x: Any, *centre: float) -> Any:
    return np.exp(-(((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / 0.007**2))


# Measured displacements would come from images. These are made up, with errors of a micrometre.
truth = {"mu": lambda x: 5e3 + 5e3 * lump(x, 0.013, 0.025), "lambda": lambda x: 2e4 + 3e4 * lump(x, 0.027, 0.015)}
data, sigma = equation.predict(truth), 1e-6
for number, displacement in enumerate(data):
    random = np.random.default_rng([number, MPI.COMM_WORLD.rank])
    displacement.x.array[:] += sigma * random.normal(size=len(displacement.x.array))

usual = {"mu": 5e3, "lambda": 2e4}
result = fenicsx.solve(
    equation, data, sigma=sigma, prior=usual, scale=usual, lower=1e3, length=0.005, smoothness="squared", truth=truth,
    monitor=True, summary="elastography.json",
)
result.plot("elastography.png")
result.write("elastography.xdmf")
if MPI.COMM_WORLD.rank == 0:
    print(result)
