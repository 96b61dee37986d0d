"""Draws functions on a grid: as lines, as images, or as three slices of a volume."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from matplotlib.colors import Normalize

from .files import Record
from .grid import Axis, Grid

STYLES = {"data": "k.", "fit": "C3-", "truth": "k--", "solution": "C0-", "prior": "C7:"}
BARS = {"error": "expected error", "deviation": "deviation"}
STYLES |= dict.fromkeys(BARS.values(), "C1-")
# More marks than this make a PDF or an SVG slow to open, so they are drawn as pixels.
MOST_MARKS = 5000


@dataclass
class Block:
    """Panels that belong together. `draw` gets their array of axes."""

    draw: Callable[[Any], None]
    columns: int = 1
    rows: int = 1


def single(draw: Callable[[Any], None]) -> Block:
    return Block(lambda axes: draw(axes[0, 0]))


def set_abscissa(axes: Any, axis: Axis) -> None:
    axes.set(xlabel=axis.name, xscale="log" if axis.logarithmic else "linear")


def draw_lines(axes: Any, title: str, axis: Axis, lines: dict[str, Any]) -> None:
    lines = dict(lines)
    for name in [name for name in BARS.values() if name in lines and "solution" in lines]:
        middle, reach = lines["solution"], 2 * lines.pop(name)
        style = {"color": "C0", "alpha": 0.25, "linewidth": 0, "rasterized": len(middle) > MOST_MARKS}
        axes.fill_between(axis.points, middle - reach, middle + reach, label=f"two {name}s", **style)
    for name, values in lines.items():
        axes.plot(axis.points, values, STYLES[name], markersize=3, label=name, rasterized=len(values) > MOST_MARKS)
    set_abscissa(axes, axis)
    axes.set_title(title)
    axes.legend()


def colours(fields: dict[str, Any], centre: float | None) -> Record:
    """One scale for all the fields. It diverges about the centre, if there is one."""
    values = np.concatenate([field[np.isfinite(field)] for field in fields.values()])
    if centre is None:
        return {"cmap": "viridis", "norm": Normalize(values.min(initial=np.inf), values.max(initial=-np.inf))}
    reach = np.abs(values - centre).max(initial=0) or 1
    return {"cmap": "RdBu_r", "norm": Normalize(centre - reach, centre + reach)}


def draw_image(axes: Any, across: Axis, up: Axis, image: Any, scale: Record) -> Any:
    mesh = axes.pcolormesh(across.points, up.points, image, shading="nearest", rasterized=True, **scale)
    set_abscissa(axes, across)
    axes.set(ylabel=up.name, yscale="log" if up.logarithmic else "linear")
    # An array is shown as it prints, and depth goes down.
    if (up.name.startswith("index") and not up.physical) or up.name.startswith("depth"):
        axes.invert_yaxis()
    for axis, ticks in ((across, axes.xaxis), (up, axes.yaxis)):
        if not axis.physical:
            ticks.get_major_locator().set_params(integer=True, nbins=5)
    width, height = np.ptp(across.points), np.ptp(up.points)
    if width < 5 * height < 25 * width and not (across.logarithmic or up.logarithmic):
        axes.set_aspect("equal")
    return mesh


def image_block(grid: Grid, fields: dict[str, Any], centre: float | None, label: str) -> Block:
    def draw(panels: Any) -> None:
        scale = colours(fields, centre)
        for axes, (name, image) in zip(panels[0], fields.items()):
            mesh = draw_image(axes, grid.axes[0], grid.axes[1], image, scale)
            axes.set_title(name.capitalize())
        add_bar(panels, mesh, label)

    return Block(draw, len(fields))


def add_bar(panels: Any, mesh: Any, label: str) -> None:
    panels[0, 0].figure.colorbar(mesh, ax=panels.ravel().tolist(), label=label, shrink=0.85, aspect=20 * len(panels))


def slice_block(grid: Grid, fields: dict[str, Any], centre: float | None, label: str, at: list[float] | None) -> Block:
    """The slices meet at `at`, or else where the first field is furthest from the centre."""
    first = next(iter(fields.values()))
    departure = np.abs(first - (np.median(first) if centre is None else centre))
    if at:
        meet = [int(np.abs(axis.points - place).argmin()) for axis, place in zip(grid.axes, at)]
    elif departure.max() > 0:
        meet = [int(index) for index in np.unravel_index(departure.argmax(), grid.shape)[::-1]]
    else:
        meet = [len(axis.points) // 2 for axis in grid.axes]

    def draw(panels: Any) -> None:
        scale = colours(fields, centre)
        for row, (name, volume) in zip(panels, fields.items()):
            for axes, normal in zip(row, (2, 1, 0)):
                across, up = (axis for number, axis in enumerate(grid.axes) if number != normal)
                mesh = draw_image(axes, across, up, volume.take(meet[normal], 2 - normal), scale)
                cut = grid.axes[normal]
                axes.set_title(f"{name.capitalize()}, {cut.name} = {cut.points[meet[normal]]:.4g}")
        add_bar(panels, mesh, label)

    return Block(draw, 3, len(fields))


def field_blocks(
    title: str, grid: Grid, fields: dict[str, Any], prior: Any = None, slices: list[float] | None = None
) -> list[Block]:
    """The fields and the prior are arrays on the grid."""
    if not fields:
        return []
    if len(grid.axes) > 1 and (grid.axes[0].name == "component" or grid.shape[-1] == 1 or len(grid.axes) > 3):
        count = grid.shape[-1]
        return [
            block
            for part in range(count)
            for block in field_blocks(
                title if count == 1 else f"{title}, component {part}",
                Grid(grid.axes[1:]),
                {name: values[..., part] for name, values in fields.items()},
                None if prior is None else prior[..., part],
                slices,
            )
        ]
    if len(grid.axes) == 1:
        lines = fields if prior is None else {"prior": prior, **fields}
        return [single(lambda axes: draw_lines(axes, title, grid.axes[0], lines))]
    centre, label = None, title.partition(", ")[2]
    if prior is not None and np.ptp(prior) > 0:
        fields = {name: values - prior for name, values in fields.items()}
        centre, label = 0.0, f"{label} less the prior"
    elif prior is not None:
        centre, label = float(prior.flat[0]), f"{label} white is the prior"
    if len(grid.axes) == 2:
        return [image_block(grid, fields, centre, label.strip())]
    return [slice_block(grid, fields, centre, label.strip(), slices)]
