"""Finds a lens from the waves that pass through it, from sources of unknown strength. It needs a complex PETSc.

    mpirun -n 4 python helmholtz.py [CELLS [GROUPS]]

The equation is -laplace(u) - k^2 (1 + m) u = f, with du/dn = i k u on the boundary.
"""
import sys
from typing import Any

import ivanov.fenicsx
import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc


def truth(x: Any) -> Any:
    return 0.9 * np.exp(-((((x[0] - 0.52) ** 2 + (x[1] - 0.47) ** 2) / 0.24**2) ** 2))


def ring(count: int, radius: float) -> Any:
    angles = 2 * np.pi * np.arange(count) / count
    return 0.5 + radius * np.c_[np.cos(angles), np.sin(angles)]


# Each group of ranks has its own copy of the mesh, and solves for its share of the sources.
cells = int(sys.argv[1]) if len(sys.argv) > 1 else 48
ensemble = ivanov.Ensemble(int(sys.argv[2]) if len(sys.argv) > 2 else 1)
square = mesh.create_unit_square(ensemble.comm, cells, cells)
V, M = fem.functionspace(square, ("Lagrange", 2)), fem.functionspace(square, ("Lagrange", 1))
u, m, v = fem.Function(V), fem.Function(M), ufl.TestFunction(V)


def equation(wavenumber: float) -> ivanov.fenicsx.Equation:
    k = fem.Constant(square, PETSc.ScalarType(wavenumber))
    residual = (ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * (1 + m) * ufl.inner(u, v)) * ufl.dx
    residual -= 1j * k * ufl.inner(u, v) * ufl.ds
    sources = [ivanov.fenicsx.Points([place]) for place in ring(8, 0.47)]
    return ivanov.fenicsx.Equation(residual, u, m, sources=sources, sensors=ring(32, 0.42))


# Measured data would come from files, with a row for each sensor. These are made up.
equations, sigma, random = [equation(k) for k in (8, 16, 32)], 0.002, np.random.default_rng(1)
strengths = np.exp(0.2 * random.normal(size=8) + 2j * np.pi * random.random(8))
noise = sigma * (random.normal(size=(3, 32, 8)) + 1j * random.normal(size=(3, 32, 8)))
data = [strengths * each.predict(truth) for each in equations] + noise

# The highest frequency alone would lead to a local minimum, so the run climbs to it.
result = ivanov.fenicsx.solve(
    equations, ivanov.fenicsx.ByLevel(*data), sigma=sigma, gains=np.arange(8), length=0.2, truth=truth,
    monitor=True, summary="helmholtz.json",
)
result.plot("helmholtz.png")
if PETSc.COMM_WORLD.rank == 0:
    print(result)
    print("The largest error of a source's strength:", abs(list(result.gains.values()) - strengths).max())
