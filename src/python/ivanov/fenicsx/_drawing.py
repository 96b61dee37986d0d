"""Pictures of Functions on their mesh."""
from __future__ import annotations

import os
from typing import Any

import numpy as np
from dolfinx import fem

from .._errors import InputError
from .._pictures import picture
from ._versions import discontinuous_space

PANEL_INCHES = (4.2, 3.6)
BARS = {"error": "Expected error", "deviation": "Deviation"}


def at_corners(fields: dict[str, Any], mesh: Any) -> tuple[Any, dict[str, Any]]:
    """The coordinates and the values at the corners of each cell. Only the first rank gets them."""
    space = discontinuous_space(mesh)
    cells = range(mesh.topology.index_map(mesh.topology.dim).size_local)
    corners = np.array([space.dofmap.cell_dofs(cell) for cell in cells], int)

    def collected(values: Any) -> Any:
        parts = mesh.comm.gather(values[corners])
        return parts and np.concatenate([part for part in parts if len(part)])

    def values_of(field: Any) -> Any:
        linear = fem.Function(space)
        linear.interpolate(field)
        return collected(linear.x.array)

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


def draw_fields(fields: dict[str, Any], sensors: Any, title: str | None, path: str | os.PathLike[str] | None) -> Any:
    mesh = fields["Solution"].function_space.mesh
    if fields["Solution"].ufl_shape or mesh.geometry.dim == 3 or mesh.geometry.dim != mesh.topology.dim:
        raise InputError("plot draws a scalar on a line or in a plane: write any other with dolfinx.io, for ParaView")
    corners, values = at_corners(fields, mesh)

    def draw(make_figure: Any) -> Any:
        columns = len(values) if mesh.geometry.dim == 2 else 1.5
        figure = make_figure(figsize=(PANEL_INCHES[0] * columns, PANEL_INCHES[1]), constrained_layout=True)
        if mesh.geometry.dim == 1:
            draw_lines(figure, corners, values)
        else:
            draw_maps(figure, corners, values, sensors)
        if title:
            figure.suptitle(title)
        return figure

    return picture(mesh.comm, draw, path)
