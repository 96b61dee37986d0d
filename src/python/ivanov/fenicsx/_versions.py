"""The calls that differ between versions of DOLFINx. Each is chosen by what the installed one has."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, geometry, la


def discontinuous_space(mesh: Any, degree: int = 1) -> Any:
    return getattr(fem, "functionspace", fem.FunctionSpace)(mesh, ("DG", degree))


def is_continuous(space: Any) -> bool:
    element = space.ufl_element()
    sobolev = element.sobolev_space
    return bool((sobolev() if hasattr(sobolev, "__self__") else sobolev) != ufl.L2)


def set_boundary_values(array: Any, conditions: list[Any]) -> None:
    for condition in conditions:
        if hasattr(condition, "set"):
            condition.set(array)
        else:
            fem.set_bc(array, [condition])


def add_ghosts_to_owners(function: Any) -> None:
    function.x.scatter_reverse((la.InsertMode if hasattr(la, "InsertMode") else la.ScatterMode).add)


def cells_at(mesh: Any, points: Any) -> list[Any]:
    """For each point, this rank's cells that hold it. Ghosts are among them."""
    padding = 1e-10 * float(np.ptp(mesh.geometry.x, axis=0).max()) if len(mesh.geometry.x) else 0.0
    if hasattr(geometry, "bb_tree"):
        tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=padding)
        candidates = geometry.compute_collisions_points(tree, points)
    else:
        tree = geometry.BoundingBoxTree(mesh, mesh.topology.dim, padding=padding)
        candidates = geometry.compute_collisions(tree, points)
    cells = geometry.compute_colliding_cells(mesh, candidates, points)
    return [cells.links(index) for index in range(len(points))]
