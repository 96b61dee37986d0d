"""The constants and rigid motions of a state, and those of its null space."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._errors import InputError
from ._functions import owned_count, vector_like
from ._transfer import function_in
from ._versions import component_path, is_mixed, is_real, is_space, value_size


def parts_of(space: Any) -> list[Any]:
    """The subspaces that are not mixed."""
    return (
        [part for each in range(space.num_sub_spaces) for part in parts_of(space.sub(each))]
        if is_mixed(space)
        else [space]
    )


def entries_of(whole: Any, part: Any, values: Any) -> Any:
    function = fem.Function(whole)
    functools.reduce(lambda each, number: each.sub(number), component_path(part), function).interpolate(values)
    return function.x.array[: owned_count(whole)].copy()


def constants(whole: Any, part: Any) -> list[Any]:
    units: Any = [] if is_real(part) else np.eye(value_size(part))
    return [entries_of(whole, part, lambda x, unit=unit: np.outer(unit, np.ones(x.shape[1]))) for unit in units]


def rotations(whole: Any, part: Any) -> list[Any]:
    """Only a part with a component for each axis has any."""
    mesh, axes = whole.mesh, whole.mesh.geometry.dim
    if value_size(part) != axes or is_real(part):
        return []
    centre = mesh.comm.allreduce(mesh.geometry.x.sum(axis=0)) / mesh.comm.allreduce(len(mesh.geometry.x))

    def turn(x: Any, first: int, second: int) -> Any:
        values = np.zeros((axes, x.shape[1]))
        values[[first, second]] = centre[second] - x[second], x[first] - centre[first]
        return values

    pairs = itertools.combinations(range(axes), 2)
    return [entries_of(whole, part, functools.partial(turn, first=a, second=b)) for a, b in pairs]


def usual_modes(space: Any) -> list[Any]:
    """Multigrid keeps them on its coarse levels, and a singular operator is likely to leave one free."""
    return [each for part in parts_of(space) for each in constants(space, part) + rotations(space, part)]


def stated_modes(space: Any, nullspace: list[Any]) -> list[Any]:
    def modes(given: Any) -> list[Any]:
        if is_space(given) and space.contains(given):
            return [each for part in parts_of(given) for each in constants(space, part)]
        if callable(given):
            return [function_in(space, given, "nullspace", "the state's").x.array[: owned_count(space)].copy()]
        if isinstance(given, str) and given == "constant":
            return modes(space)
        if isinstance(given, str) and given == "rigid":
            moving = [part for part in parts_of(space) if value_size(part) == space.mesh.geometry.dim]
            if moving:
                return constants(space, moving[0]) + rotations(space, moving[0])
        raise InputError(
            "nullspace must be 'constant', 'rigid' for a displacement, a subspace of the state's, a Function, "
            "a function of the coordinates, or a list of those"
        )

    return [mode for each in nullspace for mode in modes(each)]


def span_of(modes: list[Any], space: Any, fixed: Any = None) -> Any:
    """PETSc's NullSpace of their combinations that vanish on the fixed entries. None if there is none."""
    comm, columns = space.mesh.comm, np.transpose(modes)
    columns = columns / np.sqrt(comm.allreduce((columns**2).sum(axis=0))).clip(1e-300)
    for _ in range(2):
        squares, weights = comm.bcast(np.linalg.eigh(comm.allreduce(columns.T @ columns)))
        columns = columns @ (weights[:, squares > 1e-12] / np.sqrt(squares[squares > 1e-12]))
    if fixed is not None:
        squares, weights = comm.bcast(np.linalg.eigh(comm.allreduce(columns[fixed].T @ columns[fixed])))
        columns = columns @ weights[:, squares < 1e-14]
        columns[fixed] = 0
    vectors = [vector_like(space) for _ in columns.T]
    for vector, column in zip(vectors, columns.T):
        vector.array[:] = column
    return PETSc.NullSpace().create(vectors=vectors, comm=comm) if vectors else None
