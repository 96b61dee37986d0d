"""The terms of the balls tv and l1 on a coefficient's space."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from .._errors import InputError
from .._vectors import make_vector
from ._metric import Region
from ._sparse import matrix_of
from ._versions import is_continuous, make_space, value_size


def shares(region: Region) -> Any:
    """The volume that each entry stands for. Sums of the mass matrix's rows may vanish, and its diagonal does not."""
    mass = region.matrix(region.integral(ufl.inner(region.trial, region.test)))
    diagonal = mass.getDiagonal()
    diagonal.scale(mass.getRowSum().sum() / diagonal.sum())
    return diagonal


def gradients(region: Region) -> tuple[list[Any], Any]:
    """Means of the gradient over each cell if it is constant there, and else about each of the cell's corners."""
    space = region.space
    affine = space.dofmap.dof_layout.num_dofs == space.mesh.topology.dim + 1 and not region.on_facets
    cells = Region(make_space(space.mesh, "DG", 0 if affine else 1), None if region.whole else region.measure)
    slope, test = region.slope(region.trial), cells.test
    volumes = shares(cells)
    inverse = volumes.copy()
    inverse.reciprocal()
    components = [region.matrix(region.integral(slope[index] * test), cells) for index in np.ndindex(slope.ufl_shape)]
    for each in components:
        each.diagonalScale(inverse)
    return components, volumes


def jumps(region: Region) -> tuple[list[Any], Any]:
    """Across each facet, with its area. The facets are read off the matrix of the squared jumps."""
    squares = region.matrix(region.jumps() * ufl.dS)
    starts, columns, values = squares.getValuesCSR()
    rows = np.repeat(np.arange(*squares.owner_range), np.diff(starts))
    facets = (columns > rows) & (values < 0)
    areas = make_vector(squares.comm, (int(facets.sum()), PETSc.DECIDE))
    areas.array[:] = -values[facets]
    terms = np.arange(*areas.owner_range)
    entries = [(terms, rows[facets], 1.0), (terms, columns[facets], -1.0)]
    return [matrix_of(entries, areas, squares.createVecRight())], areas


def variation(space: Any, ball: str = "tv", on: Any = None) -> dict[str, Any]:
    """The keywords of an `ivanov.Problem` that make the ball the integral of |grad x|, or for "l1" that of |x|.

    On piecewise constants, the total variation is the sum of the jumps times the facets' areas.
    on: the measure of a coefficient that is `On` one.
    """
    region, block = Region(space, on), space.dofmap.index_map_bs
    if ball == "l1":
        return {"difference_weights": shares(region)}
    if (not is_continuous(space) and space.dofmap.dof_layout.num_dofs > 1) or value_size(space) != block:
        raise InputError('ball="tv" needs continuous elements or piecewise constants')
    components, weights = gradients(region) if is_continuous(space) else jumps(region)
    free = [components[0].createVecRight() for _ in range(block)]
    for number, each in enumerate(free):
        each.array[:] = np.arange(each.local_size) % block == number
    return {"differences": components, "difference_weights": weights, **({"nullspace": free} if block > 1 else {})}
