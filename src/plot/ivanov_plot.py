#!/usr/bin/env python3
"""Draws an Ivanov run from its JSON summary and, given the files, its data and its solution."""
from __future__ import annotations

import argparse
import json
import math
import os
import sys
from pathlib import Path
from typing import Any, Callable

try:
    import matplotlib
    import numpy as np
except ImportError as missing:
    # A distribution's packages belong to its own interpreter, which need not be first on the PATH.
    if sys.executable != "/usr/bin/python3" and os.path.exists("/usr/bin/python3"):
        os.execv("/usr/bin/python3", ["/usr/bin/python3", *sys.argv])
    print(f"error: ivanov-plot needs NumPy and Matplotlib: {missing}", file=sys.stderr)
    sys.exit(2)

matplotlib.use("Agg")
import matplotlib.pyplot as plt  # noqa: E402  (the backend must be chosen first)

Record = dict[str, Any]
Panel = Callable[[Any], None]
NEWEST_FORMAT = 1


def load_summary(path: Path) -> Record:
    try:
        summary: Record = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a summary") from error
    if version > NEWEST_FORMAT:
        raise ValueError(f"{path} has summary format {version}, and this release reads up to {NEWEST_FORMAT}")
    return summary


def load_vector(path: Path) -> Any:
    """Reads the formats that Ivanov writes."""
    kind = path.suffix.lower()
    if kind == ".npy":
        return np.load(path).ravel()
    if kind in (".h5", ".hdf5"):
        import h5py

        with h5py.File(path, "r") as file:
            return np.ravel(next(iter(file.values()))[()])
    if kind in (".bin", ".petsc"):
        content = path.read_bytes()
        return np.frombuffer(content, ">f8", offset=8 if any(content[:4]) else 16)
    lines = [line for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip() and line[0] not in "%#"]
    has_header = kind == ".mtx" or (kind == ".csv" and bool(lines) and lines[0][0] not in "+-.0123456789")
    try:
        return np.array([float(line) for line in lines[has_header:]])
    except ValueError as error:
        raise ValueError(f"{path} must hold one value a line, as -output writes it: {error}") from error


def column(records: list[Record], key: str) -> Any:
    return np.array([np.nan if record.get(key) is None else record[key] for record in records], dtype=float)


def log_if_wide(set_scale: Callable[[str], None], values: Any) -> None:
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > 30 * values.min():
        set_scale("log")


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
    log_if_wide(axes.set_xscale, column(steps + summary["curve"], "rho"))
    log_if_wide(axes.set_yscale, column(steps + summary["curve"], key))
    axes.set_xlabel(r"squared radius $\rho$")


def draw_misfit(axes: Any, summary: Record) -> None:
    against_rho(axes, summary, "misfit")
    if summary["window_upper"] is not None:
        axes.axhspan(summary["window_lower"], summary["window_upper"], color="green", alpha=0.4, label="window")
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
        axes.set_xlabel(r"squared radius $\rho$")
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


def draw_lines(axes: Any, title: str, lines: dict[str, Any]) -> None:
    if (
        set(lines) == {"data", "fit"}
        and len(lines["fit"]) > 2
        and np.diff(lines["fit"]).std() > 0.5 * lines["fit"].std()
    ):
        # The data have no useful order, so a line through them would show nothing.
        axes.plot(lines["data"], lines["fit"], "k.", markersize=3)
        axes.axline((lines["data"][0], lines["data"][0]), slope=1, color="C3", linewidth=1)
        axes.set(title="Fit against data", xlabel="data", ylabel="fit")
        return
    styles = {"data": "k.", "fit": "C3-", "truth": "k--", "solution": "C0-"}
    for name, values in lines.items():
        axes.plot(values, styles[name], markersize=3, label=name)
    axes.set(title=title, xlabel="index")
    axes.legend()


def field_panels(title: str, fields: dict[str, Any], shape: list[int]) -> list[Panel]:
    """One panel of lines, or for a grid an image each, on one colour scale. A volume shows its middle slice."""
    if len({len(values) for values in fields.values()}) > 1:
        raise ValueError("the sizes differ: " + ", ".join(f"{name} has {len(field)}" for name, field in fields.items()))
    if not fields:
        return []
    if len(shape) not in (2, 3) or any(len(values) != math.prod(shape) for values in fields.values()):
        return [lambda axes: draw_lines(axes, title, fields)]
    images = {name: values.reshape(-1, shape[1], shape[0]) for name, values in fields.items()}
    images = {name: volume[len(volume) // 2] for name, volume in images.items()}
    low, high = np.min(list(images.values())), np.max(list(images.values()))

    def panel(name: str) -> Panel:
        def draw(axes: Any) -> None:
            axes.figure.colorbar(axes.imshow(images[name], origin="lower", vmin=low, vmax=high), ax=axes)
            axes.set_title(name.capitalize() + (", middle slice" if len(shape) == 3 else ""))

        return draw

    return [panel(name) for name in images]


def panels_for(summary: Record, arguments: argparse.Namespace) -> list[Panel]:
    def files(*names: str) -> dict[str, Any]:
        return {name: load_vector(getattr(arguments, name)) for name in names if getattr(arguments, name)}

    shape = arguments.shape or summary["shape"]
    unknowns = files("truth", "solution")
    for name, values in unknowns.items():
        if len(values) != math.prod(shape):
            raise ValueError(f"the {name} has {len(values)} values, but the run's shape is {shape}")
    panels = field_panels("Solution", unknowns, shape) + field_panels("Data", files("data", "fit"), shape)
    panels.append(lambda axes: draw_misfit(axes, summary))
    if summary["relative_error"] is not None:
        panels.append(lambda axes: draw_error(axes, summary))
    if summary["lagrangian_min_eigenvalue"] is not None:
        panels.append(lambda axes: draw_eigenvalue(axes, summary))
    panels.append(lambda axes: running_counts(axes, summary, ["subproblems", "nonconvex_subproblems"], "Subproblems"))
    costs = ["pde_solves"] if summary["counts"]["pde_solves"] else ["forward", "jacobian", "adjoint", "hessian"]
    panels.append(lambda axes: running_counts(axes, summary, costs, "Cost"))
    return panels


def draw(summary: Record, panels: list[Panel], output: Path) -> None:
    rows = math.ceil(len(panels) / 4)
    columns = math.ceil(len(panels) / rows)
    figure = plt.figure(figsize=(4 * columns, 3.3 * rows + 0.4), constrained_layout=True)
    for index, panel in enumerate(panels):
        panel(figure.add_subplot(rows, columns, index + 1))
    state = "Converged" if summary["converged"] else "Not converged"
    figure.suptitle(f"{state} ({summary['reason']}). {summary['message']}".replace("$", r"\$"), wrap=True)
    figure.savefig(output, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(prog="ivanov-plot", description=__doc__)
    parser.add_argument("summary", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the picture: .png, .pdf or .svg")
    for name, option in {"solution": "", "truth": "_truth", "data": "_data", "fit": "_fit"}.items():
        parser.add_argument("--" + name, type=Path, help=f"the file of -output{option}")
    parser.add_argument("--shape", type=int, nargs="+", help="the grid's sizes, fastest first, if the run had no DMDA")
    arguments = parser.parse_args()
    try:
        summary = load_summary(arguments.summary)
        draw(summary, panels_for(summary, arguments), arguments.output)
    except KeyError as error:
        print(f"error: {arguments.summary} lacks the key {error}", file=sys.stderr)
        return 2
    except (OSError, ValueError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
