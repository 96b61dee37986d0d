"""Finds the log conductivity in a tank with insulating walls, from 16 dipoles and 96 electrodes, on three meshes.

    mpirun -n 2 python resistivity.py [CELLS]
"""
import sys
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from ivanov import fenicsx
from mpi4py import MPI

SIGMA = 0.003


def on_walls(places: list[float], axes: tuple[int, ...]) -> Any:
    """A grid of points on both walls across each of these axes."""
    grid = np.array([[side, a, b] for side in (0, 1) for a in places for b in places])
    return np.concatenate([np.roll(grid, axis, axis=1) for axis in axes])


def truth(x: Any) -> Any:
    def body(*centre: float) -> Any:
        return np.exp(-20 * np.sum((x.T - centre) ** 2, axis=1))

    return 1.5 * body(0.3, 0.35, 0.6) - 1.2 * body(0.7, 0.7, 0.35)


def survey(cells: int) -> fenicsx.Equation:
    """No wall fixes the potential, so it is measured against its mean."""
    tank = mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)
    V, x = fem.functionspace(tank, ("Lagrange", 1)), ufl.SpatialCoordinate(tank)
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    residual = ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def plate(centre: Any) -> Any:
        offset = x - fem.Constant(tank, centre)
        return 8 * ufl.exp(-25 * ufl.dot(offset, offset)) * v * ufl.ds(degree=4)

    dipoles = [plate(centre) - plate(1 - centre) for centre in on_walls([0.2, 0.6], (0, 1))]
    electrodes = on_walls([0.125, 0.375, 0.625, 0.875], (0, 1, 2))
    return fenicsx.Equation(residual, u, m, sources=dipoles, sensors=electrodes, nullspace="constant")


if __name__ == "__main__":
    finest = int(sys.argv[1]) if len(sys.argv) > 1 else 32
    levels = [survey(finest // each) for each in (4, 2, 1)]
    data = levels[-1].predict(truth) + SIGMA * np.random.default_rng(1).normal(size=(96, 16))

    result = fenicsx.solve(levels, data, sigma=SIGMA, truth=truth, rtol=1e-2, monitor=True, summary="resistivity.json")
    result.write("resistivity.xdmf")
    if MPI.COMM_WORLD.rank == 0:
        print(result)
