"""The calls that differ between versions of DOLFINx. Each is chosen by what the installed one has."""

from __future__ import annotations

import math
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, geometry, la


def value_of(member: Any) -> Any:
    """Many methods have become properties."""
    return member() if hasattr(member, "__self__") else member


def make_space(mesh: Any, family: str, degree: int, shape: tuple[int, ...] = ()) -> Any:
    if hasattr(fem, "functionspace"):
        return fem.functionspace(mesh, (family, degree, shape) if shape else (family, degree))
    if len(shape) == 1:
        return fem.VectorFunctionSpace(mesh, (family, degree), shape[0])
    return (
        fem.TensorFunctionSpace(mesh, (family, degree), shape) if shape else fem.FunctionSpace(mesh, (family, degree))
    )


def is_space(value: Any) -> bool:
    return isinstance(value, ufl.FunctionSpace)


def is_continuous(space: Any) -> bool:
    def continuous(element: Any) -> bool:
        parts = value_of(element.sub_elements)
        return all(map(continuous, parts)) if parts else bool(value_of(element.sobolev_space) != ufl.L2)

    return continuous(space.ufl_element())


def is_mixed(space: Any) -> bool:
    element = space.ufl_element()
    return bool(getattr(element, "is_mixed", type(element).__name__ == "MixedElement"))


def is_real(space: Any) -> bool:
    """Whether its functions are the same everywhere."""
    element = space.ufl_element()
    return any(getattr(each, "is_real", False) for each in (element, *value_of(element.sub_elements)[:1]))


def value_size(space: Any) -> int:
    return int(math.prod(ufl.TestFunction(space).ufl_shape))


def component_path(space: Any) -> list[int]:
    """The numbers that lead from the whole space to this subspace."""
    return [int(each) for each in space.component()]


def is_on(condition: Any, space: Any) -> bool:
    """Whether a Dirichlet condition numbers its entries as the space does. An identical copy of the space does."""
    own = condition.function_space
    for number in component_path(own):
        if number >= space.num_sub_spaces:
            return False
        space = space.sub(number)
    sizes = [each.dofmap.index_map.size_global * each.dofmap.index_map_bs for each in (own, space)]
    alike = value_of(own.element.signature) == value_of(space.element.signature) and sizes[0] == sizes[1]
    return alike and np.array_equal(own.mesh.geometry.x, space.mesh.geometry.x)


def set_boundary_values(array: Any, conditions: list[Any]) -> None:
    for condition in conditions:
        if hasattr(condition, "set"):
            condition.set(array)
        else:
            fem.set_bc(array, [condition])


def add_ghosts_to_owners(function: Any) -> None:
    function.x.scatter_reverse((la.InsertMode if hasattr(la, "InsertMode") else la.ScatterMode).add)


def as_table(links: Any, width: int) -> Any:
    return (links if isinstance(links, np.ndarray) else links.array).reshape(-1, width)


def cell_entries(space: Any) -> Any:
    """The local numbers of each cell's entries, for a space with no blocks."""
    return as_table(value_of(space.dofmap.list), space.dofmap.dof_layout.num_dofs)


def geometry_of(mesh: Any) -> tuple[Any, Any]:
    """The element that maps the reference cell, and the numbers of each cell's nodes."""
    shape = mesh.geometry
    mapping, nodes = (shape.cmaps[0], shape.dofmaps[0]) if hasattr(shape, "dofmaps") else (shape.cmap, shape.dofmap)
    cell = getattr(basix.CellType, mesh.topology.cell_name())
    kinds = basix.LagrangeVariant
    variant = kinds(int(mapping.variant)) if hasattr(mapping, "variant") else kinds.equispaced
    element = basix.create_element(basix.ElementFamily.P, cell, mapping.degree, variant)
    return element, as_table(nodes, element.dim)


def boxes_at(mesh: Any, points: Any, padding: float) -> tuple[Any, Any]:
    """The pairs of a point and one of this rank's cells whose bounding box holds it. Ghosts are among them."""
    if hasattr(geometry, "bb_tree"):
        found = geometry.compute_collisions_points(geometry.bb_tree(mesh, mesh.topology.dim, padding=padding), points)
    else:
        found = geometry.compute_collisions(geometry.BoundingBoxTree(mesh, mesh.topology.dim, padding=padding), points)
    return np.repeat(np.arange(len(points)), np.diff(found.offsets)), np.array(found.array)
