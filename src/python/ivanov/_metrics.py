"""The inner product of the ball."""
from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._errors import InputError
from ._grids import mark
from ._labels import indices_of
from ._matrices import as_matrix, is_sparse, layouts
from ._numbers import real_array
from ._vectors import Space, communicator, without_ones


@dataclass(frozen=True, eq=False)
class Metric:
    """The symmetric matrix M of the ball, with what makes it cheap. Where there is none of that, pass M itself.

    solver: a KSP for M, or a matrix near its inverse, which then preconditions conjugate gradients.
    root: a square R with R R^T = M, for error bars.
    """

    matrix: Any
    solver: Any = None
    root: Any = None
    _family: Any = field(default=None, repr=False)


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
    root = as_matrix(metric.root, "the metric's root", space, space)
    return core.Metric(matrix, solver, root, metric._family)


def is_squared(smoothness: str | None) -> bool | None:
    if smoothness not in ("h1", "squared", None):
        raise InputError(f"smoothness={smoothness!r}: must be 'h1' or 'squared'")
    return None if smoothness is None else smoothness == "squared"


def is_learned(length: Any) -> bool:
    if isinstance(length, str) and length != "auto":
        raise InputError(f"length={length!r}: must be a number or 'auto'")
    return isinstance(length, str)


def mesh_metric(stiffness: Any, mass: Any, length: float | str, smoothness: str | None = None) -> Metric:
    """The metric A = mass + length^2 stiffness, or with "squared" Matern's A L^-1 A, for the lumped mass L.

    Both matrices are assembled, with no boundary conditions. Algebraic multigrid inverts A.
    With length="auto", the run picks the length by the marginal likelihood, and the smoothness unless it is given.
    Otherwise that is "h1" by default.
    """
    sizes = [layouts(mass, "mass")[0], layouts(stiffness, "stiffness")[0]]
    space = Space.of("x", communicator(stiffness, mass), True, sizes, {})
    if space is None:
        raise InputError("mesh_metric needs a stiffness and a mass matrix")
    matrices = as_matrix(stiffness, "stiffness", space), as_matrix(mass, "mass", space)
    matrix, *others = core.mesh_metric(*matrices, None if is_learned(length) else length, is_squared(smoothness))
    return Metric(mark(matrix, space.grid, space.grid), *others)


def grid_metric(grid: Any, length: Any = 0, smoothness: str | None = None) -> Metric:
    """The metrics of `mesh_metric` on a uniform DMDA, with one length, one for each axis, or "auto". Zero gives L2."""
    lengths = None if is_learned(length) else real_array(length, "length").ravel()
    if lengths is not None and lengths.size not in (1, grid.dim):
        raise InputError(f"length has {lengths.size} entries, and the grid has {grid.dim} axes")
    given = None if lengths is None else np.resize(lengths, 3).tolist()
    matrix, *others = core.grid_metric(grid, given, is_squared(smoothness))
    return Metric(mark(matrix, grid, grid), *others)


def cells_of(space: Space, spacing: Any) -> tuple[list[int], list[float]]:
    """The sizes of the space's arrays and the widths of their cells, fastest index first."""
    if space.grid is not None:
        raise InputError("spacing goes with arrays: a DMDA has its own coordinates")
    shape = without_ones(space.shape or space.extent or ()) or (space.like.size,)
    widths = real_array(1 if spacing is None else spacing, "spacing").ravel()
    widths = np.repeat(widths, len(shape)) if widths.size == 1 else widths
    return list(shape[::-1]), widths[::-1].tolist()


def metric_on(space: Space, length: Any, smoothness: str | None, spacing: Any) -> Metric:
    """On the space's DMDA, or else on the cells of its arrays."""
    if space.grid is not None and spacing is None:
        return grid_metric(space.grid, length, smoothness)
    stiffness, mass = core.array_matrices(space.like, *cells_of(space, spacing))
    return mesh_metric(stiffness, mass, length, smoothness)


def sample_prior(metric: Any, seed: int = 0) -> Any:
    """A draw from the Gaussian with the covariance M^-1, as a Vec. It shows what a length and a smoothness mean."""
    given = as_metric(metric)
    space = Space.of("x", communicator(given.matrix), True, [layouts(given.matrix, "the metric")[1]], {})
    if space is None:
        raise InputError("sample_prior needs a metric")
    return core.sample_prior(build_metric(given, space), space.like, seed)
