"""Pictures of Functions on their mesh."""
from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from dolfinx import fem

from .._errors import InputError
from .._pictures import picture
from .._vectors import own_entries
from ._unknowns import Unknown, Unknowns
from ._versions import is_mixed, is_real, make_space

PANEL_INCHES = (4.2, 3.6)
BARS = {"error": "Expected error", "deviation": "Deviation"}


def at_corners(fields: dict[str, Any], mesh: Any) -> tuple[Any, dict[str, Any]]:
    """The coordinates and the values at the corners of each cell. Only the first rank gets them."""
    space = make_space(mesh, "DG", 1)
    cells = range(mesh.topology.index_map(mesh.topology.dim).size_local)
    corners = np.array([space.dofmap.cell_dofs(cell) for cell in cells], int)

    def collected(values: Any) -> Any:
        parts = mesh.comm.gather(values[corners])
        return parts and np.concatenate([part for part in parts if len(part)])

    def values_of(field: Any) -> Any:
        linear = fem.Function(space)
        linear.interpolate(field)
        return collected(linear.x.array.real)

    return collected(space.tabulate_dof_coordinates()), {name: values_of(field) for name, field in fields.items()}


def draw_lines(figure: Any, corners: Any, values: dict[str, Any]) -> None:
    order = np.lexsort((corners[..., 0].ravel(), corners[..., 0].mean(axis=1).repeat(2)))
    x, lines = corners[..., 0].ravel()[order], {name: each.ravel()[order] for name, each in values.items()}
    axes = figure.subplots()
    for name in [name for name in BARS.values() if name in lines]:
        band = lines["Solution"] + np.outer([-2, 2], lines.pop(name))
        axes.fill_between(x, *band, color="0.85", label=f"Two {name.lower()}s")
    for name, line in lines.items():
        axes.plot(x, line, label=name)
    axes.legend()


def draw_maps(figure: Any, corners: Any, values: dict[str, Any], sensors: Any) -> None:
    numbers = np.arange(corners[..., 0].size).reshape(corners.shape[:2])
    triangles = np.r_[numbers[:, :3], numbers[:, 1:]] if numbers.shape[1] == 4 else numbers
    alike = [each for name, each in values.items() if name not in BARS.values()]
    for axes, (name, field) in zip(figure.subplots(1, len(values), squeeze=False)[0], values.items()):
        colours = {"cmap": "magma"} if name in BARS.values() else {"vmin": np.min(alike), "vmax": np.max(alike)}
        places = corners[..., 0].ravel(), corners[..., 1].ravel()
        image = axes.tripcolor(*places, triangles, field.ravel(), shading="gouraud", rasterized=True, **colours)
        if name != "Truth":
            axes.plot(sensors[:, 0], sensors[:, 1], "w.", markersize=2)
        axes.set(title=name, aspect="equal")
        figure.colorbar(image, ax=axes)


def draw_nodes(figure: Any, places: Any, values: dict[str, Any]) -> None:
    """Of a field on facets, along their longer extent if they do not turn back, and else as dots in the plane."""
    along = places[:, np.ptp(places, axis=0).argmax()]
    if len(np.unique(along)) == len(along):
        order = np.argsort(along)
        pairs = np.c_[order[:-1], order[1:]]
        return draw_lines(figure, along[pairs][..., None], {name: each[pairs] for name, each in values.items()})
    for axes, (name, each) in zip(figure.subplots(1, len(values), squeeze=False)[0], values.items()):
        figure.colorbar(axes.scatter(places[:, 0], places[:, 1], c=each, s=12), ax=axes)
        axes.set(title=name, aspect="equal")


def draw_numbers(figure: Any, values: dict[str, Any]) -> None:
    axes, numbers = figure.subplots(), np.arange(len(values["Solution"]))
    bars = next((2 * values[name] for name in BARS.values() if name in values), None)
    axes.errorbar(numbers, values["Solution"], bars, fmt="o", capsize=4, label="Solution")
    if "Truth" in values:
        axes.plot(numbers, values["Truth"], "x", label="Truth")
    axes.set_xticks(numbers)
    axes.legend()


def rows_of(field: Unknown, vectors: dict[str, Any], sensors: Any) -> Iterator[tuple[str, Callable[[Any], None]]]:
    """A name and what draws it, for each component. Only the first rank may call that."""
    mesh = field.space.mesh

    def whole(part: Any) -> Any:
        return np.concatenate(mesh.comm.gather(part) or [part])

    if field.constant or is_real(field.space):
        numbers = {name: whole(own_entries(each).real[field.place]) for name, each in vectors.items()}
        yield field.name, lambda figure: draw_numbers(figure, numbers)
        return
    if mesh.geometry.dim == 3 or mesh.geometry.dim != mesh.topology.dim or is_mixed(field.space):
        raise InputError("plot draws fields on a line or in a plane: give any other to ParaView, by result.write")
    functions = {name: field.shown(each, name in BARS.values()) for name, each in vectors.items()}
    block = field.space.dofmap.index_map_bs
    for component in range(block):
        name = field.name if block == 1 else f"{field.name}[{component}]"
        if field.measure is not None and field.measure.integral_type() != "cell":
            entries = field.entries[component::block]
            places = whole(field.space.tabulate_dof_coordinates()[entries // block])
            nodal = {key: whole(each.x.array.real[entries]) for key, each in functions.items()}
            yield name, functools.partial(draw_nodes, places=places, values=nodal)
            continue
        parts = {key: each.sub(component).collapse() if block > 1 else each for key, each in functions.items()}
        corners, values = at_corners(parts, mesh)
        draw: Any = draw_lines if mesh.geometry.dim == 1 else functools.partial(draw_maps, sensors=sensors)
        yield name, functools.partial(draw, corners=corners, values=values)


def draw_fields(
    unknowns: Unknowns, vectors: dict[str, Any], sensors: Any, title: str | None, path: str | os.PathLike[str] | None
) -> Any:
    mesh = unknowns.fields[0].space.mesh
    rows = [row for field in unknowns.fields for row in rows_of(field, vectors, sensors)]

    def draw(make_figure: Any) -> Any:
        columns = len(vectors) if mesh.geometry.dim == 2 else 1.5
        figure = make_figure(figsize=(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * len(rows)), constrained_layout=True)
        for part, (name, draw_row) in zip(figure.subfigures(len(rows)) if len(rows) > 1 else [figure], rows):
            draw_row(part)
            if len(rows) > 1:
                part.suptitle(name, fontweight="bold")
        if title:
            figure.suptitle(title)
        return figure

    return picture(mesh.comm, draw, path)
