"""What differs between versions of DOLFINx, and a check of an equation's derivatives."""

import importlib.util

import dolfinx
import ivanov
import numpy as np
import ufl
from dolfinx import fem, mesh
from test_forms import COMPLEX, SQUARE, constant, space

CURRENT = importlib.util.find_spec("basix.ufl") is not None
REAL = "real_" if COMPLEX else ""  # DOLFINx puts it before the names in a file.
RELEASE = tuple(map(int, dolfinx.__version__.split(".")[:2]))


def taylor_hood():
    if not CURRENT:
        cell = SQUARE.ufl_cell()
        return fem.FunctionSpace(
            SQUARE, ufl.VectorElement("Lagrange", cell, 2) * ufl.FiniteElement("Lagrange", cell, 1)
        )
    import basix.ufl

    return fem.functionspace(
        SQUARE, basix.ufl.mixed_element([space(2, vector=True).ufl_element(), space().ufl_element()])
    )


def mesh_of(nodes, cells, cell, degree):
    if SQUARE.comm.rank > 0:
        nodes, cells = nodes[:0], cells[:0]
    if not CURRENT:
        return mesh.create_mesh(SQUARE.comm, cells, nodes, ufl.Mesh(ufl.VectorElement("Lagrange", cell, degree)))
    import basix.ufl

    return mesh.create_mesh(SQUARE.comm, cells, x=nodes, e=basix.ufl.element("Lagrange", cell, degree, shape=(2,)))


def marked(name, where, on=SQUARE):
    """The measure of the cells or facets that lie there."""
    dimension = 2 if name == "dx" else 1
    on.topology.create_connectivity(dimension, 2)
    found = np.sort(mesh.locate_entities(on, dimension, where))
    return ufl.Measure(name, on, subdomain_data=mesh.meshtags(on, dimension, found, np.ones(len(found), np.int32)))(1)


def held(part, where, value=0.0):
    facets = mesh.locate_entities_boundary(SQUARE, 1, where)
    return fem.dirichletbc(constant(SQUARE, value), fem.locate_dofs_topological(part, 1, facets), part)


def with_noise(exact, sigma):
    noise = np.random.default_rng(2).normal(size=exact.shape)
    return exact + sigma * noise / np.sqrt(np.mean(noise**2))


def assert_derivatives(equation, at):
    x, pde = equation._unknowns.vector(at, "x"), equation.pde(at)
    report = ivanov.check_derivatives(ivanov.Problem(pde, ivanov.predict(pde, 1.1 * x), prior=x), x)
    assert report.passed, report
