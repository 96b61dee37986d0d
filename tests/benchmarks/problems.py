"""Linear problems that several benchmarks share, as files for the programs."""
import functools
import importlib
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from harness import DATA


def saved(folder, **arrays):
    """Writes each array, and returns the options that name the files."""
    options = []
    for name, array in arrays.items():
        path = f"{folder}/{name}.{'npz' if sparse.issparse(array) else 'npy'}"
        (sparse.save_npz if sparse.issparse(array) else np.save)(path, array)
        options += [f"-{name}", path]
    return options


def h1(cells, dimensions, length=0.2):
    """Mass plus length^2 times stiffness, on the unit square or cube."""
    difference = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)) * cells
    laplacian = functools.reduce(sparse.kronsum, dimensions * [difference.T @ difference])
    return sparse.csr_matrix(sparse.eye(cells**dimensions) + length**2 * laplacian) / cells**dimensions


def example(name):
    """A module of examples/python. The package must be on the path."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "examples/python"))
    return importlib.import_module(name)


def xray_disc(pixels):
    """Twelve measured views of an acrylic disc with holes, as path lengths with a deviation of 0.5 mm."""
    xray = example("xray")
    return xray.fan_beam(pixels, 140), xray.measured(DATA / "xray/htc2022_ta_full.mat", 140)


def local_means(cells, dimensions, sensors):
    """Weighted means about a lattice of sensors, with so many along each axis."""
    distance = np.subtract.outer((np.arange(sensors) + 0.5) / sensors, (np.arange(cells) + 0.5) / cells)
    hats = sparse.csr_matrix(np.maximum(1 - abs(distance) * sensors / 1.5, 0))
    return functools.reduce(sparse.kron, dimensions * [hats / hats.sum(axis=1).max()]).tocsr()


def bump(cells, dimensions, centre, width):
    along = np.exp(-(((np.arange(cells) + 0.5) / cells - centre) / width) ** 2)
    return functools.reduce(np.multiply.outer, dimensions * [along]).ravel()
