"""Draws the course of a run from its summary."""
from __future__ import annotations

from typing import Any, Callable

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from .fields import Block, single
from .files import Record


def column(records: list[Record], key: str) -> Any:
    return np.array([np.nan if record.get(key) is None else record[key] for record in records], dtype=float)


def log_if_wide(set_scale: Callable[[str], None], values: Any) -> None:
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > 30 * values.min():
        set_scale("log")


def set_rho_axis(axes: Any, radii: Any) -> None:
    """It spans at least a decade, so that it has two ticks to read."""
    axes.set_xlabel(r"squared radius $\rho$")
    radii = radii[radii > 0]
    if len(radii):
        margin = max((radii.max() / radii.min()) ** 0.05, np.sqrt(12 * radii.min() / radii.max()))
        axes.set(xscale="log", xlim=(radii.min() / margin, radii.max() * margin))
        axes.xaxis.set_minor_formatter(NullFormatter())
        if radii.max() < 30 * radii.min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")


def against_rho(axes: Any, summary: Record, key: str) -> None:
    """The steps of each level, the minimisers of the curve, and the result."""
    steps = [step for step in summary["history"] if step["rho"] > 0] or summary["history"]
    levels = sorted({step["level"] for step in steps})
    for level in levels:
        own = [step for step in steps if step["level"] == level]
        axes.plot(
            column(own, "rho"),
            column(own, key),
            ".-",
            alpha=0.4 if summary["curve"] else 1,
            label=f"level {level}" if len(levels) > 1 else "steps",
        )
    if summary["curve"]:
        axes.plot(
            column(summary["curve"], "rho"),
            column(summary["curve"], key),
            "ko-",
            markersize=3,
            label="L-curve" if summary["heuristic"] else "minimisers",
        )
    if summary[key] is not None and summary["rho"] is not None:
        axes.plot(summary["rho"], summary[key], "r*", markersize=13, label="result")
    log_if_wide(axes.set_yscale, column(steps + summary["curve"], key))
    set_rho_axis(axes, column(steps + summary["curve"], "rho"))


def draw_misfit(axes: Any, summary: Record) -> None:
    against_rho(axes, summary, "misfit")
    if summary["window_upper"] is not None:
        axes.axhspan(summary["window_lower"], summary["window_upper"], color="C2", alpha=0.4, label="window")
    axes.set_title("Misfit")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def draw_error(axes: Any, summary: Record) -> None:
    against_rho(axes, summary, "relative_error")
    axes.set_title("Relative error")


def draw_eigenvalue(axes: Any, summary: Record) -> None:
    key = "lagrangian_min_eigenvalue"
    points = [point for point in summary["curve"] if point[key] is not None] or [summary]
    if len(points) > 1:
        axes.plot(column(points, "rho"), column(points, key), "o-", label="smallest eigenvalue")
        axes.plot(column(points, "rho"), column(points, "lambda"), "k:", label=r"$\lambda$")
        log_if_wide(axes.set_yscale, column(points, key))
        set_rho_axis(axes, column(points, "rho"))
        axes.legend()
    else:
        axes.bar(
            ["smallest eigenvalue", r"$\lambda$"], [points[0][key], points[0]["lambda"]], 0.5, color=["C0", "grey"]
        )
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set_xlabel(summary["verdict"].replace("_", " "))
    axes.set_title("Hessian of the Lagrangian")


def running_counts(axes: Any, summary: Record, keys: list[str], title: str) -> None:
    counts = [step["counts"] for step in summary["history"]]
    for key, style in zip(keys, ("o-", "s--", "^-.", "v:")):
        axes.plot(column(counts, key), style, markersize=4, label=key.replace("_", " ").replace("pde", "PDE"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_locator().set_params(integer=True)
    axes.set(title=title, xlabel="step")
    axes.legend()


def course_blocks(summary: Record) -> dict[str, list[Block]]:
    def block(shown: bool, draw: Callable[..., None], *more: Any) -> list[Block]:
        return [single(lambda axes: draw(axes, summary, *more))] if shown else []

    costs = ["pde_solves"] if summary["counts"]["pde_solves"] else ["forward", "jacobian", "adjoint", "hessian"]
    return {
        "misfit": block(True, draw_misfit),
        "error": block(summary["relative_error"] is not None, draw_error),
        "curvature": block(summary["lagrangian_min_eigenvalue"] is not None, draw_eigenvalue),
        "subproblems": block(True, running_counts, ["subproblems", "nonconvex_subproblems"], "Subproblems"),
        "cost": block(True, running_counts, costs, "Cost"),
    }
