"""The values of a space's basis functions at points, which may lie in the cells of any rank."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import fem

from .._errors import InputError
from .._numbers import real_array
from ._sparse import Entries, global_numbers
from ._versions import boxes_at, cell_entries, component_path, geometry_of, value_size

# A point this far outside the reference cell still lies in it.
SLACK = 1e-6
# A curved cell bulges out of its nodes' box by less than this share of the largest cell.
BULGE = 0.3
NEWTON_STEPS = 12
PAIRS_AT_A_TIME = 200_000


def as_points(given: Any, mesh: Any, name: str = "sensor") -> Any:
    """With three coordinates each."""
    points, axes = real_array(given, f"the {name}s"), mesh.geometry.dim
    points = points[:, None] if points.ndim == 1 and axes == 1 else points
    if points.ndim != 2 or points.shape[1] not in (axes, 3) or not np.isfinite(points).all():
        raise InputError(f"each {name} must be a form, or a point with {axes} finite coordinates")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def pull_back(element: Any, nodes: Any, points: Any) -> tuple[Any, Any]:
    """The reference coordinates of a point for each cell, and how far outside the reference cell they lie.

    It works relative to the cell's first node, so neither the mesh's size nor its place matters.
    """
    noise = 4 * np.finfo(float).eps * abs(points).max(axis=1)
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    corners, sizes = element.points, abs(nodes).max(axis=(1, 2))
    axes = corners.shape[1]
    affine = element.dim == axes + 1
    reference = corners.mean(axis=0)[None]
    for _ in range(1 if affine else NEWTON_STEPS):
        table = element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
        mapped = np.moveaxis(table, 0, 1) @ nodes
        miss, tangents = points - mapped[:, 0], mapped[:, 1:]
        gram = tangents @ np.swapaxes(tangents, 1, 2) + 1e-15 * sizes[:, None, None] ** 2 * np.eye(axes)
        step = np.linalg.solve(gram, tangents @ miss[..., None])
        reference = np.clip(reference + step[..., 0], -2, 3)
    left = np.linalg.norm(miss - (step * tangents).sum(axis=1) if affine else miss, axis=1)
    simplex = corners.sum(axis=1).max() <= 1 + SLACK
    beyond = np.maximum(-reference.min(axis=1), (reference.sum(axis=1) if simplex else reference.max(axis=1)) - 1)
    return reference, np.maximum(beyond, left / sizes) - noise / sizes


def locate(mesh: Any, points: Any, reach: float) -> tuple[Any, Any, Any, Any]:
    """Those points that have a cell of this rank near them, with the nearest one and the results of `pull_back`."""
    element, cells = geometry_of(mesh)
    pairs = np.zeros(0, int), np.zeros(0, int)
    if len(points) and len(cells):
        x = mesh.geometry.x
        largest = np.ptp(x[cells if reach > SLACK else cells[:1]], axis=1).max()
        pairs = boxes_at(mesh, points, reach * largest + 8 * np.finfo(float).eps * abs(x).max())
    which, near = pairs
    reference, outside = np.zeros((len(near), mesh.topology.dim)), np.zeros(len(near))
    for first in range(0, len(near), PAIRS_AT_A_TIME):
        part = slice(first, first + PAIRS_AT_A_TIME)
        reference[part], outside[part] = pull_back(element, mesh.geometry.x[cells[near[part]]], points[which[part]])
    best = nearest(which, outside)
    return which[best], near[best], reference[best], outside[best]


def nearest(which: Any, outside: Any) -> Any:
    """For each point that occurs, the place of its best candidate."""
    order = np.lexsort((outside, which))
    return order[np.diff(which[order], prepend=-1) > 0]


def leaves_of(space: Any) -> list[Any]:
    """The subspaces that have none of their own."""
    return [leaf for each in range(space.num_sub_spaces) for leaf in leaves_of(space.sub(each))] or [space]


def basis_values(whole: Any, leaf: Any, cells: Any, reference: Any, points: Any) -> list[tuple[Any, Any]]:
    """For each component, the global numbers of the cells' entries and the values of their basis functions."""
    entries = cell_entries(leaf)[cells]
    numbers = global_numbers(whole, entries)
    if not len(cells):
        return [(numbers, 0.0 * numbers)] * value_size(leaf)
    if value_size(leaf) == 1 and not leaf.element.needs_dof_transformations:
        return [(numbers, leaf.element.basix_element.tabulate(0, np.ascontiguousarray(reference))[0, :, :, 0])]
    probe = part = fem.Function(whole)
    for number in component_path(leaf):
        part = part.sub(number)
    values = np.zeros((*entries.shape, value_size(leaf)))
    for (row, column), entry in np.ndenumerate(entries):
        probe.x.array[entry] = 1
        values[row, column] = np.ravel(part.eval(points[row][None], cells[row][None].astype(np.int32))).real
        probe.x.array[entry] = 0
    return [(numbers, component) for component in np.moveaxis(values, 2, 0)]


def values_at(whole: Any, part: Any, points: Any, tolerance: float = SLACK) -> tuple[Entries, Any]:
    """The rows that read each component of a subspace at this rank's points, numbered from 0, and the points
    that are further than `tolerance` outside the reference cell of any cell."""
    mesh, leaves, count = whole.mesh, leaves_of(part), sum(map(value_size, leaves_of(part)))
    x, comm = mesh.geometry.x, mesh.comm
    boxes = comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)))
    pieces: list[Entries] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    missing = np.arange(len(points))
    for reach, allowed in (SLACK, SLACK), (BULGE, tolerance):
        if not comm.allreduce(len(missing)):
            break
        margins = [max(reach, 1e-3) * (high - low).max() for low, high in boxes]
        asked = [
            missing[((points[missing] >= low - margin) & (points[missing] <= high + margin)).all(axis=1)]
            if margin > 0
            else missing[:0]
            for (low, high), margin in zip(boxes, margins)
        ]
        questions = comm.alltoall([points[each] for each in asked])
        starts, here = np.cumsum([0, *map(len, questions)]), np.concatenate(questions)
        which, cells, reference, outside = locate(mesh, here, reach)
        components = [each for leaf in leaves for each in basis_values(whole, leaf, cells, reference, here[which])]
        answers = []
        for first, last in zip(starts, starts[1:]):
            own = (which >= first) & (which < last) & (outside <= allowed)
            answers.append((which[own] - first, outside[own], [(a[own], b[own]) for a, b in components]))
        answers = comm.alltoall(answers)
        found = np.concatenate([each[answer[0]] for each, answer in zip(asked, answers)])
        best = nearest(found, np.concatenate([answer[1] for answer in answers]))
        for component in range(count):
            numbers, values = (np.concatenate([answer[2][component][k] for answer in answers])[best] for k in (0, 1))
            pieces.append(
                (np.repeat(count * found[best] + component, numbers.shape[1]), numbers.ravel(), values.ravel())
            )
        missing = np.setdiff1d(missing, found)
    rows, columns, values = map(np.concatenate, zip(*pieces))
    return (rows, columns, values), points[missing]


def rows_at(whole: Any, part: Any, points: Any, name: str) -> tuple[Entries, int]:
    """For points that all ranks pass: the rows of `values_at`, on the first rank, and their number."""
    comm = whole.mesh.comm
    entries, outside = values_at(whole, part, points if comm.rank == 0 else points[:0])
    for point in comm.bcast(outside[:1]):
        raise InputError(f"the {name} at {point[: whole.mesh.geometry.dim].tolist()} lies outside the mesh")
    return entries, len(points) * sum(map(value_size, leaves_of(part)))
