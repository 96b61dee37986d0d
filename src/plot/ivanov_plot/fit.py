"""Draws the data, their fit, and the residuals."""
from __future__ import annotations

from typing import Any

import numpy as np

from .fields import MOST_MARKS, Block, field_blocks, set_abscissa, single
from .files import Record
from .grid import Grid


def draw_scatter(axes: Any, data: Any, fit: Any, title: str) -> None:
    axes.plot(data, fit, "k.", markersize=3, rasterized=len(data) > MOST_MARKS)
    axes.axline((fit[0], fit[0]), slope=1, color="C3", linewidth=1)
    axes.set(title=title, xlabel="data", ylabel="fit")


def data_blocks(grid: Grid, fields: dict[str, Any]) -> list[Block]:
    if not any(map(np.iscomplexobj, fields.values())):
        return real_data_blocks("Data", grid, fields)
    parts = {"Real part": np.real, "Imaginary part": np.imag}
    return [
        block
        for title, part in parts.items()
        for block in real_data_blocks(title, grid, {name: part(each) for name, each in fields.items()})
    ]


def real_data_blocks(title: str, grid: Grid, fields: dict[str, Any]) -> list[Block]:
    data, fit = fields.get("data"), fields.get("fit")
    if data is not None and fit is not None and fit.ndim == 1 and len(fit) > 2 and np.diff(fit).std() > 0.5 * fit.std():
        # The data have no useful order, so a line through them would show nothing.
        return [single(lambda axes: draw_scatter(axes, data, fit, "Fit against data" if title == "Data" else title))]
    return field_blocks(title, grid, fields)


def draw_residuals(axes: Any, grid: Grid, residuals: Any, sigma: Any, outliers: Any) -> None:
    """Noise alone would put 68% of them in the inner band, and 95% in the outer."""
    values = (residuals if sigma is None else np.where(np.isfinite(sigma), residuals / sigma, np.nan)).ravel()
    axis = (grid if len(grid.axes) == 1 else Grid.plain([grid.size])).axes[0]
    flagged = np.zeros(len(values), bool) if outliers is None else outliers.ravel() > 0
    points = axis.points
    if np.iscomplexobj(values):  # Each part is a datum.
        values, points, flagged = np.r_[values.real, values.imag], np.tile(points, 2), np.tile(flagged, 2)
    size = 3 if len(values) < 1000 else 1
    axes.plot(points, values, "k.", markersize=size, rasterized=len(values) > MOST_MARKS)
    set_abscissa(axes, axis)
    if sigma is None:
        axes.axhline(0, color="C7", linewidth=0.8)
        axes.set(title="Residuals (--sigma adds the noise)", ylabel="data - fit")
        return
    axes.axhspan(-2, 2, color="C2", alpha=0.2, linewidth=0, label="95% of noise")
    axes.axhspan(-1, 1, color="C2", alpha=0.2, linewidth=0)
    wild, values = values[flagged], values[np.isfinite(values) & ~flagged]  # The others were left out.
    reach = max(4, 1.3 * np.abs(values).max(initial=0))
    if len(wild):
        edge = 0.95 * reach
        axes.plot(points[flagged], wild.clip(-edge, edge), "C3x", label=f"outliers: {len(wild)}")
    title = f"Residuals: rms {np.sqrt(np.mean(values**2)):.2f}, {np.mean(np.abs(values) <= 2):.0%} in the band"
    axes.set(title=title, ylabel="(data - fit) / deviation", ylim=(-reach, reach))
    axes.legend(loc="upper right")


def residual_blocks(grid: Grid, fields: dict[str, Any], sigma: Any, outliers: Any) -> list[Block]:
    if len(fields) < 2:
        return []
    return [single(lambda axes: draw_residuals(axes, grid, fields["data"] - fields["fit"], sigma, outliers))]


def draw_groups(axes: Any, groups: list[Record]) -> None:
    """Noise alone would put 95% of the groups within their whiskers."""
    levels = [group["delta_estimate"] or group["delta"] for group in groups]
    places, counts = np.arange(len(groups)), np.array([group["count"] for group in groups])
    axes.bar(places, np.array([group["misfit"] for group in groups]) / (levels if all(levels) else counts))
    if all(levels):
        axes.errorbar(places, np.ones(len(groups)), 2 * np.sqrt(2 / counts), fmt="k_", label="95% of noise")
        axes.legend()
    if len(groups) <= 20:
        axes.set_xticks(places, [group["name"] for group in groups])
    axes.set(title="Groups", ylabel="misfit / noise level" if all(levels) else "misfit / data")


def group_blocks(summary: Record) -> list[Block]:
    groups = [group for group in summary.get("groups", []) if group["count"]]
    return [single(lambda axes: draw_groups(axes, groups))] if groups else []
