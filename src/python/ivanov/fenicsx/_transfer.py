"""Interpolation between the spaces of two meshes, which need not be nested."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import fem

from .._errors import InputError
from ._functions import as_vector, load, vector_like
from ._points import values_at
from ._sparse import matrix_of
from ._versions import is_mixed, is_real, value_size

# Two meshes of one curved domain differ by less than a cell.
OVERHANG = 1.0


def interpolation(source: Any, target: Any) -> Any:
    """The Mat that takes a Function's entries to those of its values at the target's nodes."""
    rows, columns = vector_like(target), vector_like(source)
    if is_real(source) and is_real(target):
        own = np.arange(*rows.owner_range)
        return matrix_of([(own, own, 1.0)], rows, columns)
    block = target.dofmap.index_map_bs
    if (
        is_mixed(target)
        or not target.element.interpolation_ident
        or not value_size(source) == value_size(target) == block
    ):
        raise InputError("levels need Lagrange elements of one shape: give a mixed coefficient as several fields")
    points = target.tabulate_dof_coordinates()[: rows.local_size // block]
    (local, numbers, values), outside = values_at(source, source, points, OVERHANG)
    for point in np.concatenate(target.mesh.comm.allgather(outside[:1]))[:1]:
        raise InputError(f"the levels' meshes cover different domains: only one has {point.tolist()}")
    values[abs(values) < 1e-12] = 0
    return matrix_of([(local + rows.owner_range[0], numbers, values)], rows, columns)


def function_in(space: Any, value: Any, name: str, owner: str) -> Any:
    """From a Function of this space or of another mesh, or a function of the coordinates."""
    if not isinstance(value, fem.Function):
        function = fem.Function(space)
        function.interpolate(value)
        return function
    given = value.function_space
    if given.mesh is not space.mesh:
        return load(fem.Function(space), interpolation(given, space) * as_vector(value))
    if given.component() or given.ufl_element() != space.ufl_element():
        raise InputError(f"{name} must be a Function in {owner} space: interpolate it there")
    return value
