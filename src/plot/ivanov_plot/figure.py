"""Chooses the panels of a run, and lays them out."""
from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .course import course_blocks
from .fields import BARS, Block, field_blocks
from .files import Record
from .fit import data_blocks, group_blocks, residual_blocks
from .grid import Grid

PANELS = tuple("solution bars deviation data residuals groups misfit error curvature subproblems cost".split())
MOST_COLUMNS = 4
PANEL_INCHES = (3.7, 3.1)


@dataclass
class Request:
    """What to draw. `arrays` may hold the solution, error, deviation, truth, prior, data, fit, sigma and outliers."""

    arrays: dict[str, Any] = field(default_factory=dict)
    shape: list[int] | None = None
    extent: list[float] | None = None
    slices: list[float] | None = None
    panels: list[str] | None = None
    title: str | None = None


def arranged(grid: Grid, arrays: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: grid.arrange(name, arrays[name]) for name in names if name in arrays}


def grid_of_data(summary: Record, grid: Grid, arrays: dict[str, Any]) -> Grid:
    if summary.get("data_axes"):
        return Grid.of(summary["data_axes"])
    size = next((arrays[name].size for name in ("data", "fit") if name in arrays), 0)
    # As many data as an image has pixels are taken for an image too.
    return grid if size == grid.size and len(grid.axes) > 1 else Grid.plain([size])


def blocks_of(summary: Record, request: Request) -> dict[str, list[Block]]:
    constants = {name: np.array(summary[name]) for name in ("prior", "sigma") if summary.get(name) is not None}
    arrays = {**constants, **request.arrays}
    if summary.get("misfit_type") == "poisson" and "fit" in arrays:
        arrays.setdefault("sigma", np.sqrt(np.abs(arrays["fit"])))
    if summary.get("axes") and not request.shape:
        grid = Grid.of(summary["axes"], request.extent)
    else:
        grid = Grid.plain(request.shape or summary["shape"], request.extent)
    unknowns = arranged(grid, arrays, "truth", "solution")
    prior = arranged(grid, arrays, "prior").get("prior") if unknowns else None
    data_grid = grid_of_data(summary, grid, arrays)
    data = arranged(data_grid, arrays, "data", "fit")
    sigma = arranged(data_grid, arrays, "sigma").get("sigma") if data else None
    outliers = arranged(data_grid, arrays, "outliers").get("outliers") if data else None
    bars = {name: {label: grid.arrange(name, arrays[name])} for name, label in BARS.items() if name in arrays}
    # A line carries its bars as a band, unless their panel is asked for.
    banded = next(iter(bars), None) if len(grid.axes) == 1 and "solution" in unknowns else None

    def apart(name: str, panel: str) -> list[Block]:
        shown = name in bars and (name != banded or panel in (request.panels or []))
        return field_blocks(BARS[name].capitalize(), grid, bars[name] if shown else {}, None, request.slices)

    return {
        "solution": field_blocks("Solution", grid, unknowns | (bars[banded] if banded else {}), prior, request.slices),
        "bars": apart("error", "bars"),
        "deviation": apart("deviation", "deviation"),
        "data": data_blocks(data_grid, data),
        "residuals": residual_blocks(data_grid, data, sigma, outliers),
        "groups": group_blocks(summary),
        **course_blocks(summary),
    }


def in_rows(blocks: list[Block]) -> list[list[Block]]:
    """The fewest rows, as even as they can be. Slices have their rows to themselves."""

    def filled(columns: int) -> list[list[Block]]:
        rows: list[list[Block]] = []
        for block in blocks:
            last = rows[-1] if rows else []
            if last and max(block.columns, last[0].columns) < 3 and width(last) + block.columns <= columns:
                last.append(block)
            else:
                rows.append([block])
        return rows

    return min((filled(columns) for columns in range(1, MOST_COLUMNS + 1)), key=len)


def width(row: list[Block]) -> int:
    return sum(block.columns for block in row)


def draw(summary: Record, request: Request, make_figure: Callable[..., Figure] = Figure) -> Figure:
    available = blocks_of(summary, request)
    for name in request.panels or []:
        if not available[name]:
            raise ValueError(f"there is nothing for the panel '{name}': the run lacks it, or its files are not given")
    rows = in_rows([block for name in request.panels or PANELS for block in available[name]])
    heights = [max(block.rows for block in row) for row in rows]
    columns = max(map(width, rows))
    state = "Converged" if summary["converged"] else "Not converged"
    title = request.title
    if title is None and not (request.panels and summary["converged"]):
        title = textwrap.fill(f"{state} ({summary['reason']}). {summary['message']}", 44 * columns).replace("$", r"\$")
    title_inches = 0.2 * (title.count("\n") + 1.5) if title else 0
    size = (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * sum(heights) + title_inches)
    figure = make_figure(figsize=size, constrained_layout=True)
    for row, strip in zip(rows, figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)[:, 0]):
        # A short row is not stretched.
        widths = [block.columns for block in row] + [1] * (columns - width(row))
        parts = strip.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
        for block, part in zip(row, parts):
            block.draw(part.subplots(block.rows, block.columns, squeeze=False))
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure
