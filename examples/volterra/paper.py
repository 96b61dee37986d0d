"""Draws the figures of the paper's experiment: paper.py VOLTERRA_PROGRAM FOLDER"""
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

matplotlib.use("Agg")
import matplotlib.pyplot as plt  # noqa: E402  (the backend must be chosen first)

Run = dict[str, Any]
ALGORITHM_1 = "-ivanov_radius_update nested -ivanov_hessian full -ivanov_certify"
T = np.linspace(0, 1, 100)


def solve(program: str, options: str) -> Run:
    with tempfile.TemporaryDirectory() as name:
        files = {key: Path(name) / f"output{key}.txt" for key in ("", "_truth", "_data", "_fit")}
        outputs = [word for key, path in files.items() for word in ("-output" + key, str(path))]
        summary = Path(name) / "summary.json"
        subprocess.run(
            [program, *options.split(), *outputs, "-ivanov_summary", str(summary)],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        run: Run = json.loads(summary.read_text())
        run.update({"x" + key: np.loadtxt(path) for key, path in files.items()})
    run.update(
        {
            "curve_" + key: np.array([point[key] for point in run["curve"]])
            for key in (run["curve"][0] if run["curve"] else ())
        }
    )
    return run


def grid(rows: int, columns: int) -> Any:
    return plt.subplots(rows, columns, figsize=(3.8 * columns, 2.8 * rows), constrained_layout=True, squeeze=False)


def draw_solution(axes: Any, run: Run, title: str) -> None:
    axes.plot(T, run["x_truth"], "k--", label="exact")
    axes.plot(T, run["x"], label="reconstruction")
    axes.set(title=f"{title}error {run['relative_error']:.2g}", xlabel="t")


def reconstructions(runs: dict[str, Run]) -> Any:
    figure, axes = grid(2, len(runs))
    for (top, bottom), (noise, run) in zip(axes.T, runs.items()):
        top.plot(T, run["x_data"], "k.", markersize=3, label="data")
        top.plot(T, run["x_fit"], "C3", linewidth=1, label="fit")
        top.set_title(f"{noise} noise")
        draw_solution(bottom, run, "")
    for first in axes[:, 0]:
        first.legend()
    return figure


def radii(runs: dict[str, Run]) -> Any:
    figure, axes = grid(2, len(runs))
    for (top, bottom), (noise, run) in zip(axes.T, runs.items()):
        top.semilogy(run["curve_rho"], run["curve_misfit"], "o-")
        top.axhspan(run["window_lower"], run["window_upper"], color="green", alpha=0.4, label="window")
        top.axvline(np.sum(run["x_truth"] ** 2) * T[1], color="black", linestyle=":", label="the truth's squared norm")
        top.set(title=f"{noise} noise", ylabel="residual")
        bottom.plot(run["curve_rho"], run["curve_relative_error"], "o-")
        bottom.set(xlabel=r"$\rho$", ylabel="relative error", xlim=top.get_xlim(), ylim=(0, None))
    axes[0, 0].legend(loc=(0.03, 0.12), fontsize=8)
    return figure


def curvature(runs: dict[str, Run]) -> Any:
    figure, axes = grid(2, len(runs))
    for (top, bottom), (noise, run) in zip(axes.T, runs.items()):
        top.semilogy(run["curve_rho"], run["curve_lagrangian_min_eigenvalue"], "o-", label="smallest eigenvalue")
        top.semilogy(run["curve_rho"], run["curve_lambda"], "k:", label=r"$\lambda$")
        top.set(title=f"{noise} noise", ylabel="Hessian of the Lagrangian")
        bottom.plot(run["curve_rho"], np.cumsum(run["curve_subproblems"]), "k:", label="all")
        bottom.plot(run["curve_rho"], np.cumsum(run["curve_nonconvex_subproblems"]), "o-", label="nonconvex")
        bottom.set(xlabel=r"$\rho$", ylabel="subproblems so far")
    for first in axes[:, 0]:
        first.legend()
    return figure


def spikes(program: str) -> Any:
    figure, axes = grid(1, 2)
    for place, (title, length) in zip(axes[0], {"L2 ball: ": 0, "H1 ball, l = 0.1: ": 0.1}.items()):
        draw_solution(place, solve(program, f"-amplitude 0.5 -smoothness {length}"), title)
    axes[0, 1].legend()
    return figure


def main(program: str, folder: Path) -> None:
    runs = {f"{100 * noise:g}%": solve(program, f"-noise {noise} {ALGORITHM_1}") for noise in (0.03, 0.01, 0.001)}
    two = {noise: runs[noise] for noise in ("3%", "1%")}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in {
        "reconstructions": reconstructions(runs),
        "radii": radii(two),
        "curvature": curvature(two),
        "spikes": spikes(program),
    }.items():
        figure.savefig(folder / f"{name}.png", dpi=90)
        print("written", folder / f"{name}.png")
    for noise, run in runs.items():
        print(
            f"{noise}: {len(run['curve'])} radii, {run['counts']['subproblems']} subproblems, "
            f"{run['counts']['nonconvex_subproblems']} nonconvex, error {run['relative_error']:.3f}"
        )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
