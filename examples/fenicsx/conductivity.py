"""Finds the log conductivity m in -div(exp(m) grad u) = f on a disc, from 80 sensors and six sources.

    mpirun -n 2 python conductivity.py [NODES]
"""
import sys
from typing import Any

import basix.ufl
import ivanov.fenicsx
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.spatial import Delaunay


def spiral(count: int, radius: float) -> Any:
    """Points that cover a disc evenly."""
    number = np.arange(count)
    return radius * np.sqrt((number + 0.5) / count)[:, None] * np.c_[np.cos(2.4 * number), np.sin(2.4 * number)]


def truth(x: Any) -> Any:
    return np.minimum(1, 1.5 * np.exp(-12 * ((x[0] - 0.3) ** 2 + (x[1] - 0.2) ** 2)))


# Triangles on the unit disc. The first rank makes them, and DOLFINx spreads them.
count = int(sys.argv[1]) if len(sys.argv) > 1 else 1500
rim = np.linspace(0, 2 * np.pi, int(3.5 * count**0.5), endpoint=False)
nodes = np.r_[spiral(count, 1 - count**-0.5), np.c_[np.cos(rim), np.sin(rim)]]
cells = Delaunay(nodes).simplices.astype(np.int64)
if MPI.COMM_WORLD.rank > 0:
    nodes, cells = nodes[:0], cells[:0]
disc = mesh.create_mesh(MPI.COMM_WORLD, cells, x=nodes, e=basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))

# The weak form, with u = 0 on the rim.
V = fem.functionspace(disc, ("Lagrange", 1))
u, m, v, x = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(disc)
residual = ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
grounded = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda at: np.hypot(at[0], at[1]) > 1 - 1e-9), V)
offsets = [x - fem.Constant(disc, centre) for centre in spiral(6, 0.8)]
sources = [100 * ufl.exp(-30 * ufl.dot(offset, offset)) for offset in offsets]
equation = ivanov.fenicsx.Equation(residual, u, m, bcs=[grounded], sources=sources, sensors=spiral(80, 0.9))

# Measured data would come from a file, with a row for each sensor. These are made up.
sigma = 0.01
data = equation.predict(truth) + sigma * np.random.default_rng(1).normal(size=(80, 6))

result = ivanov.fenicsx.solve(
    equation, data, sigma=sigma, lower=0, upper=1, length=0.3, truth=truth,
    error_bars=True, monitor=True, summary="conductivity.json",
)
error = result.error()  # A Function, as result.x is.
result.plot("conductivity.png")
if MPI.COMM_WORLD.rank == 0:
    print(result)
