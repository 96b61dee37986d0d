"""Finds where a plume started, in u_t + w . grad u = kappa div grad u, from the histories of nine wells.

    mpirun -n 2 python plume.py [CELLS]
"""
import sys
from typing import Any

import ivanov.fenicsx
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


def truth(x: Any) -> Any:
    return np.exp(-40 * ((x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2))


cells = int(sys.argv[1]) if len(sys.argv) > 1 else 32
square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
V = fem.functionspace(square, ("Lagrange", 1))
u, previous, start, v = fem.Function(V), fem.Function(V), fem.Function(V), ufl.TestFunction(V)

# One step of Crank and Nicolson's scheme, in an eddy that fills the square.
x = ufl.SpatialCoordinate(square)
flow = ufl.curl(ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]) / np.pi)
dt, mean = fem.Constant(square, 1.0), (u + previous) / 2
change = ((u - previous) / dt + ufl.dot(flow, ufl.grad(mean))) * v
residual = (change + 0.005 * ufl.dot(ufl.grad(mean), ufl.grad(v))) * ufl.dx

wells = [(a, b) for a in (0.2, 0.45, 0.7) for b in (0.3, 0.55, 0.8)]
equation = ivanov.fenicsx.Transient(
    residual, u, start, previous=previous, initial=start, dt=dt, times=np.linspace(0, 2, 51),
    sensors=wells, reading_times=np.linspace(0.25, 2, 15),
)

# Measured data would come from a file, with a row for each well and a column for each time. These are made up.
sigma = 0.005
data = equation.predict(truth) + sigma * np.random.default_rng(1).normal(size=(9, 15))

result = ivanov.fenicsx.solve(
    equation, data, sigma=sigma, lower=0, length=0.15, smoothness="squared", truth=truth,
    error_bars=True, monitor=True, summary="plume.json",
)
result.plot("plume.png")
if MPI.COMM_WORLD.rank == 0:
    print(result)
