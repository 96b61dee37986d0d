"""The inner product of the ball."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._errors import InputError
from ._grids import mark
from ._labels import indices_of
from ._matrices import as_matrix, is_sparse, layouts
from ._vectors import Space, communicator, real_array


@dataclass(frozen=True, eq=False)
class Metric:
    """The symmetric matrix M of the ball, with what makes it cheap. Where there is none of that, pass M itself.

    solver: a KSP for M, or a matrix near its inverse, which then preconditions conjugate gradients.
    root: a square R with R R^T = M, for error bars.
    """

    matrix: Any
    solver: Any = None
    root: Any = None


def as_metric(value: Any) -> Metric:
    return value if isinstance(value, Metric) else Metric(value)


def free_directions(nullspace: Any, space: Space) -> list[Any]:
    if isinstance(nullspace, str):
        if nullspace != "constant":
            raise InputError(f"nullspace={nullspace!r}: must be 'constant', an array of columns, or a list of vectors")
        columns: Any = [1]
    elif isinstance(nullspace, (list, tuple)) and len(nullspace) < space.like.size:  # Too short for a list of rows.
        columns = [each.toarray() if is_sparse(each) else each for each in nullspace]
    else:
        space.labels.meet(indices_of(nullspace)[:1], "nullspace")
        columns = np.atleast_2d(real_array(nullspace.toarray() if is_sparse(nullspace) else nullspace, "nullspace").T)
    return [space.vector(column, "a column of nullspace") for column in columns]


def build_metric(metric: Metric, space: Space, nullspace: Any = None) -> Any:
    matrix = as_matrix(metric.matrix, "the metric", space)
    if nullspace is not None:
        if matrix is None:
            raise InputError("nullspace needs the singular metric that leaves it free")
        core.set_null_space(matrix, free_directions(nullspace, space))
    solver = metric.solver
    if solver is not None and not isinstance(solver, PETSc.KSP):
        solver = PETSc.KSP().create(space.like.comm)
        solver.setOperators(matrix, as_matrix(metric.solver, "the metric's solver", space))
        solver.setType("cg")
        solver.pc.setType("mat")
        solver.setTolerances(rtol=1e-12)
    return core.Metric(matrix, solver, as_matrix(metric.root, "the metric's root", space, space))


def is_squared(smoothness: str) -> bool:
    if smoothness not in ("h1", "squared"):
        raise InputError(f"smoothness={smoothness!r}: must be 'h1' or 'squared'")
    return smoothness == "squared"


def mesh_metric(stiffness: Any, mass: Any, length: float, smoothness: str = "h1") -> Metric:
    """The metric A = mass + length^2 stiffness, or with "squared" Matern's A L^-1 A, for the lumped mass L.

    Both matrices are assembled, with no boundary conditions. Algebraic multigrid inverts A.
    """
    sizes = [layouts(mass, "mass")[0], layouts(stiffness, "stiffness")[0]]
    space = Space.of("x", communicator(stiffness, mass), True, sizes, {})
    if space is None:
        raise InputError("mesh_metric needs a stiffness and a mass matrix")
    matrices = as_matrix(stiffness, "stiffness", space), as_matrix(mass, "mass", space)
    matrix, solver, root = core.mesh_metric(*matrices, length, is_squared(smoothness))
    return Metric(mark(matrix, space.grid, space.grid), solver, root)


def grid_metric(grid: Any, length: Any = 0, smoothness: str = "h1") -> Metric:
    """The metrics of `mesh_metric` on a uniform DMDA, with one length, or one for each axis. Zero gives L2."""
    lengths = real_array(length, "length").ravel()
    if lengths.size not in (1, grid.dim):
        raise InputError(f"length has {lengths.size} entries, and the grid has {grid.dim} axes")
    matrix, solver, root = core.grid_metric(grid, np.resize(lengths, 3).tolist(), is_squared(smoothness))
    return Metric(mark(matrix, grid, grid), solver, root)
