"""The terms of a ball tv or l1."""
from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._errors import InputError
from ._matrices import as_matrix, checked, is_operator, is_sparse, layouts
from ._metrics import cells_of, free_directions
from ._vectors import Space, make_vector


def components_of(differences: Any) -> list[Any]:
    """A list of lists of numbers is one matrix, and a list of matrices has one for each component."""

    def is_matrix(value: Any) -> bool:
        return isinstance(value, PETSc.Mat) or is_operator(value) or is_sparse(value) or getattr(value, "ndim", 0) == 2

    several = isinstance(differences, (list, tuple)) and all(map(is_matrix, differences))
    return [] if differences is None else list(differences) if several else [differences]


def with_rows(matrix: Any) -> Any:
    """In the order that PETSc keeps. The other would become a transpose, whose rows cannot be read."""
    return matrix.tocsr() if is_sparse(matrix) else np.asfortranarray(matrix) if type(matrix) is np.ndarray else matrix


def own_terms(components: list[Any], weights: Any, nullspace: Any, space: Space) -> tuple[list[Any], Any]:
    for each in components:
        columns = each.size[1] if isinstance(each, PETSc.Mat) else checked(each, "differences").shape[1]
        if columns != space.like.size:
            raise InputError(
                f"differences has {columns} columns, and x has {space.like.size} entries: give a matrix with a column "
                "for each entry and a row for each term of the ball, or a list of such matrices"
            )
    rows = layouts(components[0], "differences")[0]
    like = rows if isinstance(rows, PETSc.Vec) else make_vector(space.like.comm, rows)
    terms = Space("the rows of differences", like, (like.size,), lend=space.lend)
    matrices = [as_matrix(with_rows(each), "differences", terms, space) for each in components]
    if nullspace is not None:
        core.set_null_space(matrices[0], free_directions(nullspace, space))
    return matrices, terms.vector(weights, "difference_weights")


def ball_keywords(problem: Any, ball: str, space: Space, shaped: bool) -> dict[str, Any]:
    """Those of the compiled module's problem. `shaped` says whether an array of the user's has the shape of x."""
    components, weights = components_of(problem.differences), None
    if ball == "quadratic":
        if components or problem.difference_weights is not None:
            raise InputError('differences and difference_weights need ball="tv" or ball="l1"')
    elif components:
        if problem.spacing is not None:
            raise InputError("spacing goes with the grid of the prior, and not with your own differences")
        components, weights = own_terms(components, problem.difference_weights, problem.nullspace, space)
    elif problem.nullspace is not None:
        raise InputError("nullspace needs the differences that leave it free")
    else:
        if ball == "tv" and space.grid is None and not shaped:
            raise InputError(
                'ball="tv" needs the grid of x: give the prior as an array of its shape, such as np.zeros((ny, nx)), '
                "or a DMDA as dm, or your own differences"
            )
        if problem.spacing is not None or (ball == "tv" and space.grid is None):
            components, weights = core.array_differences(space.like, *cells_of(space, problem.spacing))
        if problem.difference_weights is not None:
            weights = space.vector(problem.difference_weights, "difference_weights", broadcast=True)
        components = components if ball == "tv" else []
    return {"components": components, "difference_weights": weights}
