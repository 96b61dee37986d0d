"""The terms of the balls tv and l1 on a coefficient's space."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from .._errors import InputError
from .._vectors import make_vector
from ._functions import assembled_matrix
from ._versions import discontinuous_space, is_continuous


def shares(space: Any) -> Any:
    """The volume that each entry stands for. Sums of the mass matrix's rows may vanish, and its diagonal does not."""
    mass = assembled_matrix(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx)
    diagonal = mass.getDiagonal()
    diagonal.scale(mass.getRowSum().sum() / diagonal.sum())
    return diagonal


def gradients(space: Any) -> tuple[list[Any], Any]:
    """Means of the gradient over each cell if it is constant there, and else about each of the cell's corners."""
    cells = discontinuous_space(space.mesh, 0 if is_affine(space) else 1)
    slope, test = ufl.grad(ufl.TrialFunction(space)), ufl.TestFunction(cells)
    volumes = shares(cells)
    inverse = volumes.copy()
    inverse.reciprocal()
    components = [assembled_matrix(slope[index] * test * ufl.dx) for index in np.ndindex(slope.ufl_shape)]
    for each in components:
        each.diagonalScale(inverse)
    return components, volumes


def is_affine(space: Any) -> bool:
    """Whether its functions are linear on each cell."""
    return bool(space.dofmap.dof_layout.num_dofs == space.mesh.topology.dim + 1)


def jumps(space: Any) -> tuple[list[Any], Any]:
    """Across each facet, with its area. The facets are read off the matrix of the squared jumps."""
    mesh = space.mesh
    if mesh.comm.size > 1 and not mesh.comm.allreduce(mesh.topology.index_map(mesh.topology.dim).num_ghosts):
        raise InputError("on several ranks, a discontinuous coefficient needs a mesh with GhostMode.shared_facet")
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    squares = assembled_matrix(ufl.inner(ufl.jump(trial), ufl.jump(test)) * ufl.dS)
    starts, columns, values = squares.getValuesCSR()
    rows = np.repeat(np.arange(*squares.owner_range, dtype=columns.dtype), np.diff(starts))
    facets = (columns > rows) & (values < 0)
    areas = make_vector(squares.comm, (int(facets.sum()), PETSc.DECIDE))
    areas.array[:] = -values[facets]
    pairs = np.c_[rows[facets], columns[facets]].ravel()
    entries = np.arange(0, len(pairs) + 1, 2, dtype=pairs.dtype), pairs, np.resize([1.0, -1.0], len(pairs))
    return [PETSc.Mat().createAIJ((areas.sizes, squares.sizes[1]), csr=entries, comm=squares.comm)], areas


def variation(space: Any, ball: str = "tv") -> dict[str, Any]:
    """The keywords of an `ivanov.Problem` that make the ball the integral of |grad x|, or for "l1" that of |x|.

    On piecewise constants, the total variation is the sum of the jumps times the facets' areas.
    """
    if ball == "l1":
        return {"difference_weights": shares(space)}
    if not is_continuous(space) and space.dofmap.dof_layout.num_dofs > 1:
        raise InputError('ball="tv" needs continuous elements or piecewise constants')
    components, weights = gradients(space) if is_continuous(space) else jumps(space)
    return {"differences": components, "difference_weights": weights}
