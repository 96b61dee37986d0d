"""The default solver of a sparse metric, and a series of data sets on one subspace."""
import json
import tempfile
from pathlib import Path

import numpy as np
from contests import REPORTED_SEED
from harness import table
from problems import bump, h1, local_means, saved

SIGMA = 1e-3
CHOLESKY = "-ivanov_metric_ksp_type preonly -ivanov_metric_pc_type cholesky"
SOLVERS = {
    "default": [""],
    "Cholesky": [f"{CHOLESKY} -ivanov_metric_pc_factor_mat_solver_type {name}" for name in ("cholmod", "mumps")],
    "multigrid": [f"-ivanov_metric_pc_type {name}" for name in ("gamg", "hypre")],
}


def readings(matrix, truths):
    clean = matrix @ truths
    return clean + SIGMA * np.random.default_rng(REPORTED_SEED).normal(size=clean.shape)


def sparse_metrics(programs, full):
    def row(dimensions, cells):
        matrix = local_means(cells, dimensions, {2: 12, 3: 6}[dimensions])
        data = readings(matrix, bump(cells, dimensions, 0.3, 0.15) - bump(cells, dimensions, 0.7, 0.1))
        with tempfile.TemporaryDirectory() as folder:
            options = ["solve", "-sigma", SIGMA, *saved(folder, matrix=matrix, data=data, metric=h1(cells, dimensions))]
            runs = [[programs.summary("ivanov", *options, *each.split()) for each in kind] for kind in SOLVERS.values()]
        best = [min(kind, key=lambda summary: summary["seconds"]) for kind in runs]
        times = [summary["seconds"] for summary in best]
        return [f"{cells}^{dimensions}", best[0]["counts"]["metric_solves"], *times, times[0] / min(times[1:])]

    grids = [(2, 256), (2, 512), (3, 24), (3, 48)] if full else [(2, 128), (3, 24)]
    table("A sparse metric: seconds", ["grid", "metric solves", *SOLVERS, "ratio"], (row(*grid) for grid in grids))


def series(programs, full):
    """A body drifts by a hundredth of the domain between surveys, each of which has its own noise."""
    cells, count = 128 if full else 48, 8
    matrix = local_means(cells, 2, 12)
    truths = np.array([bump(cells, 2, 0.3, 0.15) + bump(cells, 2, 0.6 + 0.01 * k, 0.1) for k in range(count)]).T
    data = readings(matrix, truths)

    def row(name, box):
        with tempfile.TemporaryDirectory() as folder:
            options = ["solve", "-sigma", SIGMA, *box, *saved(folder, matrix=matrix, metric=h1(cells, 2))]
            alone = [programs.summary("ivanov", *options, *saved(folder, data=each)) for each in data.T]
            programs.lines("ivanov", *options, *saved(folder, series=data), "-ivanov_summary", f"{folder}/run.json")
            shared = [json.loads(Path(f"{folder}/run.{k + 1}.json").read_text()) for k in range(count)]
        alone, shared = (
            [sum(summary["counts"][key] for key in ("forward", "jacobian", "adjoint")) for summary in summaries]
            for summaries in (alone, shared)
        )
        later, separate = (float(np.mean(each[1:])) for each in (shared, alone))
        return [name, shared[0], later, separate, later / separate]

    heading = ["case", "first set", "each later one", "as a run of its own", "ratio"]
    table("A series of data sets: products", heading, [row("no bounds", []), row("x >= 0", ["-lower", 0])])
