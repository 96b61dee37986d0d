"""Finds the log friction at the bed of a glacier, from the velocity of its Stokes flow at the surface.

    mpirun -n 2 python friction.py [CELLS]
"""
import sys
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ivanov import fenicsx
from mpi4py import MPI

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 60
ice = mesh.create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([10.0, 1.0])], [cells, cells // 10])
bed, ends = (mesh.locate_entities_boundary(ice, 1, lambda x, a=a: np.isclose(x[a] * (x[a] - 10), 0)) for a in (1, 0))
ds = ufl.Measure("ds", ice, subdomain_data=mesh.meshtags(ice, 1, np.sort(bed), np.ones(len(bed), np.int32)))

# Taylor-Hood elements. The ice slides along its bed, and gravity pulls it down a slope.
velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
pressure = basix.ufl.element("Lagrange", "triangle", 1)
W = fem.functionspace(ice, basix.ufl.mixed_element([velocity, pressure]))
w, beta = fem.Function(W), fem.Function(fem.functionspace(ice, ("Lagrange", 1)))
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
residual = (2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx
residual += ufl.exp(beta) * u[0] * v[0] * ds(1) - ufl.dot(ufl.as_vector([1, -10]), v) * ufl.dx
closed = (W.sub(0).sub(1), bed), (W.sub(0).sub(0), ends)
walls = [fem.dirichletbc(0.0, fem.locate_dofs_topological(part, 1, facets), part) for part, facets in closed]

stakes = fenicsx.Points(np.c_[np.linspace(0.1, 9.9, 50), np.ones(50)], of=W.sub(0))
equation = fenicsx.Equation(residual, w, fenicsx.On(beta, ds(1)), bcs=walls, sensors=stakes)


def truth(x: Any) -> Any:
    return np.sin(0.2 * np.pi * x[0]) - np.exp(-((x[0] - 6) ** 2))


sigma = 0.002
data = equation.predict(truth) + sigma * np.random.default_rng(1).normal(size=(100, 1))

result = fenicsx.solve(
    equation, data, sigma=sigma, length=1, smoothness="squared", truth=truth,
    error_bars=True, monitor=True, summary="friction.json",
)
result.plot("friction.png")
if MPI.COMM_WORLD.rank == 0:
    print(result)
