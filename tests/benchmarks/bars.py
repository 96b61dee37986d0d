"""Error bars, against a dense answer and a peer."""
import functools
import tempfile

import numpy as np
import scipy.linalg
from contests import REPORTED_SEED
from harness import table

METRIC_LENGTH = 0.2


class DenseAnswer:
    """In the cosines that diagonalise the grid's H1 metric."""

    def __init__(self, jacobian, dimensions, cells, weight):
        angles = np.pi * np.arange(cells + 1) / cells
        trapezoid = np.r_[0.5, np.ones(cells - 1), 0.5] / cells
        self.cosines = np.cos(np.outer(np.arange(cells + 1), angles))
        self.cosines /= np.sqrt(trapezoid @ self.cosines**2)
        stiffness = (METRIC_LENGTH * cells) ** 2 * (2 - 2 * np.cos(angles))
        self.variances = 1 / (weight * (1 + functools.reduce(np.add.outer, dimensions * [stiffness])))
        self.prior = self.along_axes(self.variances[None], self.cosines**2)[0]
        self.whitened = self.along_axes(jacobian, self.cosines.T) * np.sqrt(self.variances).ravel()

    def along_axes(self, rows, matrix):
        rows = rows.reshape(-1, *self.variances.shape)
        for _ in self.variances.shape:
            rows = np.tensordot(rows, matrix, (1, 1))
        return rows.reshape(len(rows), -1)

    def deviation(self, values, vectors):
        modes = self.along_axes(vectors * np.sqrt(self.variances).ravel(), self.cosines)
        return np.sqrt(self.prior - values / (1 + values) @ modes**2)

    def exact(self):
        _, singular, vectors = scipy.linalg.svd(self.whitened, full_matrices=False)
        return self.deviation(singular**2, vectors)

    def double_pass(self, rank):
        """It keeps all the pairs that it has paid for."""
        random = np.random.default_rng(1).normal(size=(rank, self.whitened.shape[1]))
        basis = scipy.linalg.qr(self.whitened.T @ (self.whitened @ random.T), mode="economic")[0]
        images = self.whitened @ basis
        values, weights = np.linalg.eigh(images.T @ images)
        return self.deviation(values, (basis @ weights).T)


def error_bars(programs, full):
    def row(dimensions, cells, sources, noise):
        with tempfile.TemporaryDirectory() as folder:
            options = f"-dim {dimensions} -cells {cells} -sources {sources} -noise {noise} -seed {REPORTED_SEED}"
            (run,) = programs.lines("bench_bars", *options.split(), "-folder", folder)
            jacobian, found = (np.load(f"{folder}/{name}.npy") for name in ("jacobian", "deviation"))
        dense = DenseAnswer(jacobian, dimensions, cells, run["lambda"])
        exact = dense.exact()

        def error(deviation):
            return np.linalg.norm(deviation - exact) / np.linalg.norm(exact)

        ours = error(found / np.sqrt(2 * run["delta"] / len(jacobian)))
        rank = 2
        while error(dense.double_pass(rank)) > ours:
            rank += 1 + rank // 25
        cost = f"{run['solves']:.0f}, {run['seconds']:.3g}"
        inversion = f"{run['inversion']:.0f}, {run['inversion_seconds']:.3g}"
        return [f"{cells}^{dimensions}, {noise:.1%}", sources, f"{ours:.1%}", cost, inversion, 4 * sources * rank]

    grids = [(2, 128, 4), (2, 128, 1), (3, 24, 4)] if full else [(2, 32, 4)]
    heading = ["case", "sources", "error", "bars", "the inversion, exact", "double pass's solves"]
    table("Error bars: PDE solves, seconds", heading, (row(*grid, noise) for grid in grids for noise in (0.01, 0.001)))
