"""Arrays beside a DMDA are in natural order, and its Vecs and Mats in PETSc's, which goes rank by rank."""
from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ._binding import core

SIDES = "ivanov_grid_of_rows", "ivanov_grid_of_columns"


def natural_shape(grid: Any) -> tuple[int, ...]:
    return (*reversed(grid.sizes), grid.dof)


def natural_indices(grid: Any) -> Any:
    """For each entry of a global Vec, on all ranks, its place in natural order."""
    shape = natural_shape(grid)
    places = np.arange(np.prod(shape)).reshape(shape)
    ends = [np.cumsum([0, *widths]) for widths in reversed(grid.getOwnershipRanges())]
    boxes = itertools.product(*(map(slice, each[:-1], each[1:]) for each in ends))
    return np.concatenate([places[box].ravel() for box in boxes])


def grid_of(vector: Any) -> Any:
    """The DMDA of which this is a global Vec, or None."""
    grid = core.grid_of_vector(vector)
    fits = grid is not None and grid.comm.size == vector.comm.size and np.prod(natural_shape(grid)) == vector.size
    return grid if fits else None


def mark(matrix: Any, rows: Any, columns: Any) -> Any:
    """Records on a Mat the grids, or None, of its two sides."""
    for side, grid in zip(SIDES, (rows, columns)):
        if grid is not None:
            matrix.compose(side, grid)
    return matrix


def vectors_of(matrix: Any) -> tuple[Any, Any]:
    """Vecs of a Mat's range and domain. Each is a grid's if the Mat knows one."""

    def on_grid(side: str, plain: Any) -> Any:
        grid = matrix.query(side) or core.grid_of_matrix(matrix)
        vector = grid.createGlobalVec() if grid else plain
        return vector if vector.getOwnershipRanges().tolist() == plain.getOwnershipRanges().tolist() else plain

    return on_grid(SIDES[0], matrix.createVecLeft()), on_grid(SIDES[1], matrix.createVecRight())
